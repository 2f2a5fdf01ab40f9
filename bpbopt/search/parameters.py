"""The tuned constants of the adaptive method, and what its parts share."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from bpbopt.search.seen import Seen
from bpbopt.spaces.layout import Layout

Kind = TypeVar("Kind")


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Every field is a heuristic that was tuned on the benchmarks, and none comes from theory.

    Users cannot set them. `benchmarks/ablations.py` and the tests of quality do, to switch an
    ingredient off. A constant that only bounds time or memory stands beside the code it bounds.
    """

    # Descents in continuous variables. Lengths are in units of the trust region, unless they are
    # called shares of a range.

    #: A range with at least so many steps is descended, as a continuous one is.
    fewest_fine_steps: float = 100
    #: The first region, as a share of each range. One that takes over another's shape is at most
    #: so many times as long as it is wide.
    first_descent_radius: float = 0.1
    most_inherited_stretch: float = 30.0
    #: The model takes so many points for each coefficient of a quadratic. Those within
    #: `near_radius` count as knowledge of the region.
    points_per_coefficient: float = 2.0
    near_radius: float = 10.0
    #: A batch has the best step within each of these radii, and then points this far from the
    #: first.
    step_radii: tuple[float, ...] = (1.0, 3.5)
    informative_radius: float = 0.7
    #: The region grows after a good step, and shrinks after bad ones, but by no more than this.
    descent_growth: float = 1.6
    descent_shrinkage: float = 0.5
    least_descent_factor: float = 0.25
    #: An axis changes by this power of its curvature, to which this share of the slope is added,
    #: and by at most this factor in one batch.
    reshaping_rate: float = 0.4
    slope_against_curvature: float = 0.3
    most_reshaping: float = 1.6
    #: The function is rough if the region shrinks to this share, and all the while the model's
    #: errors exceed `foretold_error` of the changes. The descents' share then falls by this factor.
    shrinkage_if_rough: float = 0.03
    foretold_error: float = 0.5
    share_after_rough: float = 0.4
    #: A descent's progress is that of so many evaluations for each variable. Below this share of
    #: its value, it has settled.
    progress_window: float = 1.3
    settled_gain: float = 1e-5

    # Sharing the evaluations among descents. A count "for each variable" is taken n + 2 times.

    #: The first descent waits for so many evaluations, so many for each of its variables, and so
    #: many times the square of the number of discrete variables, which the surrogates sort out
    #: better.
    first_descent_after: int = 12
    wait_per_variable: int = 2
    wait_for_discrete: int = 4
    #: The descents' share of the batches: while the leader has much to gain, while others may
    #: overtake it, and after that. With three or more discrete variables it is multiplied by the
    #: last.
    descent_share: float = 0.9
    share_for_rivals: float = 0.85
    share_for_restarts: float = 0.4
    share_among_discrete: float = 0.5
    #: A new leader has all of that for so many evaluations for each variable, then this share, and
    #: once it has settled the next. The end of the budget has so many for each variable for its
    #: digits.
    lead_alone: float = 5.0
    share_for_the_leader: float = 0.5
    share_for_digits: float = 0.15
    final_polish: float = 12.0
    #: A rival is promising if this multiple of its progress would close its gap. So is one with
    #: fewer evaluations than `youth` for each variable. One that needs more than the last comes
    #: after restarts, in this share of the batches.
    promising_need: float = 2.0
    youth: float = 2.0
    most_need: float = 20.0
    restart_odds: float = 0.3
    #: As shares of a range: points this near lie in one valley, a restart lies this far from
    #: earlier descents, and the other searches hear of a descent each time that it has moved this
    #: far.
    same_valley: float = 0.03
    restart_distance: float = 0.2
    news_distance: float = 0.07

    #: These parameter objects replace the defaults of their algorithms.
    overrides: tuple[object, ...] = ()

    def of(self, kind: type[Kind]) -> Kind:
        """Return the parameter object of this class: an override, or else the defaults."""
        return next((each for each in self.overrides if isinstance(each, kind)), None) or kind()


TUNED = Parameters()


class Context(NamedTuple):
    """What every part of one adaptive search shares."""

    layout: Layout
    seen: Seen
    rng: np.random.Generator
    parameters: Parameters
