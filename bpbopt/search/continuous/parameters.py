"""The tuned constants of the descents. They can be read without importing SciPy."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ContinuousParameters:
    """The tuned constants for sharing evaluations. Distances are shares of a variable's range."""

    #: A variable with at least this many grid steps counts as continuous. ∞ turns descents off.
    fewest_fine_steps: float = 100
    #: The first descent waits for this number of evaluations, so as to begin at a good point.
    wait: int = 20
    #: If the objective is a formula of many outputs, as in a fit, this replaces `wait`.
    wait_in_a_fit: int = 1
    #: Whether descents model the outputs of which the objective is a formula.
    uses_formulas: bool = True
    #: The first descent waits for further evaluations: this number times the square of the number
    #: of discrete variables.
    wait_for_discrete: int = 4
    #: The first descent waits for at most this share of the budget.
    longest_wait: float = 0.7
    #: Descents pause while the noise's standard deviation exceeds this share of the gap between the
    #: best value and the median of the first ones. Bayesian optimisation is better in such noise.
    heavy_noise: float = 0.01
    #: Descents get this share of the batches while the descent that holds the best point, or
    #: another descent that may soon overtake it, is still running.
    share: float = 0.9
    #: In a fit, this replaces `share`.
    share_in_a_fit: float = 1.0
    #: Descents get this share of the batches once the best descent and all that might soon overtake
    #: it have ended. Each restart lowers the share further.
    late_share: float = 0.4
    #: If there are more than two discrete variables, the descents' share of the batches is
    #: multiplied by this factor.
    factor_among_discrete: float = 0.5
    #: The descents' share of the batches is multiplied by this factor for each descent that finds
    #: the objective non-smooth.
    factor_after_rough: float = 0.4
    #: The descent that holds the best point has the first claim on each batch until it has had this
    #: multiple of n + 2 evaluations, for n continuous variables.
    head_start: float = 5.0
    #: After its `head_start`, the descent that holds the best point has the first claim on this
    #: share of the batches that go to descents.
    share_for_the_leader: float = 0.5
    #: A descent is promising if this multiple of its recent progress would reach the best value.
    promising_rounds: float = 2.0
    #: A descent counts as far behind, and is sometimes skipped, if it needs more than this multiple
    #: of its recent progress to reach the best value.
    remote_rounds: float = 20.0
    #: Descents that are far behind (see `remote_rounds`) are skipped in this share of the batches.
    skipping_share: float = 0.3
    #: Points with the same discrete values that are closer than this need only one descent.
    same_basin: float = 0.03
    #: A descent passes a result on to Bayesian optimisation and the local search only if the point
    #: lies this far from the last point that the descent passed on.
    sharing_distance: float = 0.07
    #: A restart lies at least this far from where each earlier descent began and ended.
    restart_distance: float = 0.2


@dataclass(frozen=True, kw_only=True)
class DescentParameters:
    """One descent's tuned constants. Lengths are in trust-region radii, unless said otherwise."""

    #: The longest axis of the first trust region, as a share of a variable's range.
    first_radius: float = 0.1
    #: With a Gauss–Newton model, which holds over a longer way, this replaces `first_radius`.
    first_radius_with_a_formula: float = 0.2
    #: When a descent inherits the shape of another descent's trust region, the longest axis is at
    #: most this multiple of the shortest.
    most_inherited_stretch: float = 30.0
    #: The model is fitted to this number of points for each coefficient of a full quadratic.
    points_per_coefficient: float = 2.0
    #: The model's gradient is trusted once n evaluated points, for n variables, lie within this
    #: number of trust-region radii of the centre.
    near_radius: float = 10.0
    #: A batch holds the model's best step within each of these multiples of the trust radius.
    step_radii: tuple[float, ...] = (1.0, 3.5)
    #: Points that only serve to improve the model lie this many radii from the model's best step.
    geometry_radius: float = 0.7
    #: A step succeeds if its actual reduction is more than this share of the predicted one.
    success_ratio: float = 0.1
    #: A step is very successful if it achieves more than this share of the predicted reduction.
    great_success_ratio: float = 0.7
    #: After a very successful step, the new radius is this multiple of the step's length. After any
    #: other successful step, the new radius equals the step's length.
    growth: float = 1.6
    #: If no step succeeds, the new radius is at most this share of the old one.
    shrinkage: float = 0.5
    #: One batch changes the radius by a factor within these bounds.
    resizing_bounds: tuple[float, float] = (0.25, 3.0)
    #: After each batch, each axis of the trust region is divided by the objective's curvature along
    #: it, raised to this power. The axes are then rescaled to keep the region's volume.
    reshaping_rate: float = 0.4
    #: When the trust region is reshaped, this share of the gradient's norm is added to each
    #: curvature, so that a nearly linear objective leaves the shape unchanged.
    slope_against_curvature: float = 0.3
    #: In one batch, reshaping stretches or shrinks a trust-region axis by at most about this
    #: factor.
    most_reshaping: float = 1.6
    #: The model predicted a batch well if its errors were at most this share of the actual changes.
    tolerated_error: float = 0.5
    #: The objective counts as non-smooth if the trust region shrinks to this share of its size
    #: without the model predicting any batch well.
    shrinkage_if_rough: float = 0.03
    #: Recent progress is measured over this multiple of n + 2 evaluations, for n variables.
    progress_window: float = 1.3
    #: The Gauss–Newton model gives way to the plain one while that has predicted more than the
    #: first share of the latest points better. Those are the second multiple of n + 2 points.
    most_plain_wins: float = 0.7
    trust_window: float = 2.0
    #: A Gauss–Newton descent has settled if its predicted reduction is below this share of its
    #: value.
    settled_reduction: float = 0.03
    #: Steps and geometry points keep this number of standard errors inside the edge of a region
    #: that fails.
    edge_caution: float = 0.5
    #: At the edge of a region that fails, the radius halves at most once in this multiple of n + 1
    #: evaluations, since each of them only tells on which side of the edge it lies.
    edge_patience: float = 4.0
    #: The edge of a region that fails is fitted to this multiple of n + 1 nearest evaluations.
    edge_points: float = 15.0
    #: Noise is ignored if it is below this share of the median change at the fitted points.
    negligible_noise: float = 1e-3
    #: If noise is not ignored, this replaces `points_per_coefficient`.
    points_with_noise: float = 7.0
    #: The model may assume this multiple of the noise that repeated evaluations show. Without a
    #: bound, it would mistake the bends of a valley for noise.
    most_noise: float = 3.0
    #: A reduction is lost in the noise if it is below this number of standard deviations.
    least_signal: float = 2.0
    #: While reductions are lost in the noise, the region is sized so that the objective changes by
    #: this number of standard deviations within it.
    wanted_signal: float = 30.0
    #: A descent ends after this multiple of n + 2 evaluations with reductions lost in the noise.
    noise_patience: float = 10.0
    #: A descent that is rebuilt from a sheet gets its share of the batch only if its predicted
    #: reduction is this number of the standard deviations of the noise that its model finds.
    signal_in_a_sheet: float = 4.0
    #: Otherwise, such a descent gets one point in this share of the batches.
    share_despite_noise: float = 0.5
