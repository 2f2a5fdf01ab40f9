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

    # Bayesian optimisation.

    #: The size of the initial design, and the random draws from which each point of it is picked.
    design_size: int = 8
    draws_per_design_point: int = 40
    #: The design takes at most this share of the budget.
    design_share: float = 0.16
    #: Points that are out at the same time differ by this share of some range. Only a large batch
    #: of `suggest` has a spacing, since a run can go on to finer steps.
    spacing: float = 0.0
    #: The surrogates see so many points for each variable, within these bounds.
    window_per_variable: int = 4
    smallest_window: int = 100
    largest_window: int = 200
    #: With one objective and no limit that binds, there is time for at least so many. A race gains
    #: nothing by them.
    window_for_one_surrogate: int = 160
    #: The window of a trade-off. Until it is full, each batch serves the whole Pareto front.
    window_for_a_front: int = 130
    #: A trust region's latest evaluations stay in its window, or it would repeat their mistakes.
    recent_in_window: int = 24
    #: A surrogate that chose its own points is too sure, so its deviations are widened by this.
    exploration: float = 1.4
    #: They are not on a budget of up to so many, which leaves no time to use what exploring finds.
    budget_to_exploit: int = 30
    #: A point is shunned if its probability of running is below this share of the usual one.
    least_share_of_success: float = 0.3
    #: Whether a batch is chosen greedily as a whole, or is simply the best candidates.
    joint_batches: bool = True
    #: The search is on a plateau if so many evaluations gain less than this share of the descent,
    #: and the surrogate's rank correlation among the good points is below `plateau_skill`.
    plateau_patience: int = 28
    plateau_gain: float = 0.02
    plateau_skill: float = 0.5
    #: On a plateau, this share of the batches looks for a clear gain on a coarse scale.
    coarse_share: float = 0.5

    # Related studies.

    #: With related studies, the initial design has at most so many points.
    warm_design_size: int = 4

    # The acquisition optimiser.

    children: int = 150
    parents: int = 16
    generations: int = 12
    #: It ends early after so many generations without a better candidate.
    idle_generations: int = 2
    #: Typical steps, as shares of a range.
    long_step: float = 0.15
    short_step: float = 0.03

    # Trust regions, which are used only where limits bind.

    #: Whether a trust region that is stuck is closed, and others are opened.
    region_restarts: bool = True
    open_regions: int = 2
    #: The radius grows with each batch that improves, and shrinks with each other evaluation.
    radius_growth: float = 1.5
    radius_shrinkage: float = 0.93
    least_radius: float = 0.1
    #: A region is stuck after so many evaluations without progress, and one for each variable.
    region_patience: int = 22
    #: Two incumbents within this mean square distance for each variable are in one basin.
    same_basin: float = 0.01
    #: This share of new regions starts at random, with this radius. The others branch off.
    random_start_share: float = 0.4
    first_radius: float = 0.3
    #: The end of the budget goes to the best region: this share, up to so many evaluations.
    final_share: float = 0.08
    most_final: int = 100

    # The local search.

    #: The evolution strategy gets so many evaluations for each integer, choice and ordered item,
    #: up to a share of the budget.
    evolution_per_integer: int = 40
    evolution_per_choice: int = 3
    evolution_per_item: int = 1
    evolution_share: float = 0.4
    #: Its first and last step size, as shares of a range.
    first_step_size: float = 0.3
    last_step_size: float = 0.015
    #: Whether a surrogate screens the candidates.
    screens_candidates: bool = True
    #: It screens this share of the evolution strategy's points.
    screened_share: float = 0.75
    #: For each point that it picks, it scores so many candidates by their mean, and so many of the
    #: best by their lower confidence bound, which lies `optimism` deviations below the mean.
    candidates_per_point: int = 24
    shortlist_per_point: int = 5
    optimism: float = 1.0
    #: An operator's share is in proportion to this power of its rate of success, over about so
    #: many evaluations.
    operator_greed: float = 1.5
    operator_memory: int = 500
    #: A variable's step length shrinks by this factor with each move of it that fails.
    step_shrinkage: float = 0.85
    #: Whether a descent that is stuck is followed by another.
    local_restarts: bool = True
    #: Whether the moves learn from their results which steps and variables to avoid.
    move_memory: bool = True
    #: What any broken limit costs, as a share of the best value, on top of its violation.
    least_penalty: float = 0.01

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

    # Trade-offs.

    #: The local search keeps one scalarisation for so many points.
    points_per_scalarisation: int = 64
    #: The Chebyshev term's share of it. The rest is a weighted sum, which is easier to model.
    chebyshev_share: float = 0.5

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
