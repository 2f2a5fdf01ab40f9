"""The tuned constants of the adaptive method, and what its parts share."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from bpbopt.search.moves.layout import Layout
from bpbopt.search.seen import Seen

Kind = TypeVar("Kind")


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Every field is a heuristic that was tuned on the benchmarks, and none comes from theory.

    Users cannot set them. `benchmarks/ablations.py` and the tests of quality do, to switch an
    ingredient off. A constant that only bounds time or memory stands beside the code it bounds.
    """

    # The hand-over from Bayesian optimisation to local search.

    #: Bayesian optimisation chooses so many points before it begins to hand over. It is the most
    #: on a small budget, and falls to the fewest at `large_budget`, where evaluations are cheap.
    most_bayesian: int = 300
    fewest_bayesian: int = 64
    large_budget: int = 1000
    #: After so many points it has only this share of the batches, since on a rugged function the
    #: two searches do better together than either does alone.
    bayesian_alone: int = 40
    shared_bayesian: float = 0.5
    #: It goes on far longer where limits bind, or in a trade-off: the local search models neither.
    bayesian_with_limits: int = 2500
    #: In a race it does not depend on the budget, since only it can weigh estimates by their doubt.
    bayesian_in_a_race: int = 400
    #: Its share of the points for an ordering, whose neighbouring items its kernel cannot see.
    bayesian_share_for_orderings: float = 0.25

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

    #: The range of the prior of the weights' sum, in amplitudes of what the studies cannot tell.
    related_strengths: tuple[float, float] = (0.5, 4.0)
    #: The prior chances that no study is a guide, and that just one is.
    unrelated_chance: float = 0.15
    one_related_chance: float = 0.15
    #: The shape of the Dirichlet distribution by which several studies share the weight.
    related_evenness: float = 0.7
    #: A study's guess is made worse by so many of its deviations. A search leaves few points where
    #: it found little, and a model's mean alone would forget that.
    related_caution: float = 0.7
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

    # The surrogate of Bayesian optimisation. Its priors are log-normal.

    #: Whether the kernel's hyperparameters are fitted, or stay at their prior medians.
    fits_hyperparameters: bool = True
    #: They are fitted again when this share of the points is new.
    refit_share: float = 0.08
    #: Prior medians of the squared inverse length scales, summed over all variables: of ordered
    #: variables, of choices, and of the one-hot codes of levels.
    prior_scales: tuple[float, float, float] = (6.0, 3.0, 1.0)
    #: The same for the variances of the linear, square, choice and level terms.
    prior_variances: tuple[float, float, float, float] = (0.3, 0.1, 0.15, 0.08)
    prior_noise: float = 0.01
    #: Prior standard deviations of the logarithms: of one scale, of what all scales of a kind have
    #: in common, of the variances and of the noise. The last is of the mixing matrix's entries.
    scale_spread: float = 1.3
    common_scale_spread: float = 1.0
    variance_spread: float = 2.0
    noise_spread: float = 2.5
    mixing_spread: float = 0.3
    #: With limits, up to so many ordered variables are mixed linearly before they are scaled.
    most_mixed: int = 12
    #: Up to so many levels, each may have an effect of its own, as a block size of 32 has.
    most_one_hot_levels: int = 32
    #: Outputs tend to move together, so many count as no more evidence than so many.
    most_independent_outputs: int = 3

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

    # Trade-offs.

    #: The local search keeps one scalarisation for so many points.
    points_per_scalarisation: int = 64
    #: The Chebyshev term's share of it. The rest is a weighted sum, which is easier to model.
    chebyshev_share: float = 0.5

    # Racing.

    #: A point gets more trials if that promises this multiple of what a new point does.
    repeat_threshold: float = 0.2
    #: The promise of more trials is divided by this power of the trials that a point has had.
    repeat_discount: float = 0.5
    #: While the search goes on, repeats take at most this share of the calls.
    most_repeats: float = 0.6
    #: Without instances they take less, since a point's neighbours replicate it just as well.
    most_replications: float = 0.3
    #: In this last share of the race, the threshold is so much lower, and all calls may be repeats.
    endgame_share: float = 0.2
    endgame_threshold: float = 0.02
    #: The leader has met its quota of instances by this share of the budget.
    survey_share: float = 0.4
    #: An instance comes first with a chance in proportion to this power of its weight in the
    #: aggregate.
    instance_greed: float = 2.0
    #: A new point meets one more instance for each so many points a variable that have been tried.
    #: Instances have different optima, so the finer the search, the more of them it must heed.
    points_for_an_instance: float = 6.0
    #: Whether estimates are shrunk towards a quadratic response surface, where one fits.
    fits_a_surface: bool = True
    #: Under heavy noise, the answer is measured afresh with this share of the budget.
    confirmation_share: float = 0.1
    #: A leader clears each noisy limit by so many standard errors of that measurement.
    caution: float = 2.0
    #: A trial is capped when its point has taken this multiple of the leader's time so far.
    cap_slack: float = 1.5

    # Steps.

    #: An evaluation goes on while it trails the best by at most this multiple of the largest
    #: deficit that one of so many leading curves has made up on another from that step,
    comeback_factor: float = 1.0
    compared_curves: int = 4
    #: or by this share of the way from the best to the median there, times the work left.
    step_slack: float = 0.7
    #: A batch holds at most one point for each so many full evaluations of the budget.
    budget_for_a_batch_point: float = 8.0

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
