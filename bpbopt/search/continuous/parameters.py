"""The tuned constants of the descents. They can be read without importing SciPy."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ContinuousParameters:
    """The tuned constants for sharing evaluations. Distances are shares of a variable's range."""

    #: A variable with at least this many grid steps counts as continuous. Such variables are
    #: refined by descents: trust-region searches that move them while the discrete variables are
    #: held fixed. With ∞, no variable counts as continuous, so no descents run.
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
    #: best value and the median of the run's first values. Bayesian optimisation works better than
    #: descents when the noise is that large.
    heavy_noise: float = 0.01
    #: Descents get this share of the batches while the descent that holds the best point, or
    #: another descent that may soon overtake it, is still running.
    share: float = 0.9
    #: If the objective is a formula of many outputs, as in fitting data, this replaces `share`.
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
    #: A descent with a Gauss–Newton model uses this value instead of `first_radius`, since that
    #: model is accurate over longer steps.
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
    #: A descent uses the plain Taylor model instead of the Gauss–Newton model while the plain model
    #: has made the better prediction at more than the share `most_plain_wins` of the latest points.
    #: It looks at the latest `trust_window` × (n + 2) points, for n variables.
    most_plain_wins: float = 0.7
    trust_window: float = 2.0
    #: A descent with a Gauss–Newton model has settled, and lets other descents go first, if its
    #: predicted reduction is below this share of the objective's absolute value at the centre.
    settled_reduction: float = 0.03
    #: Near a region where evaluations fail, steps and geometry points stay this number of standard
    #: errors on the safe side of the region's estimated boundary.
    edge_caution: float = 0.5
    #: At the boundary of a region where evaluations fail, the trust radius halves at most once in
    #: this multiple of n + 1 evaluations, for n variables. It shrinks so slowly because each
    #: evaluation tells only on which side of the boundary its point lies.
    edge_patience: float = 4.0
    #: The boundary of a region where evaluations fail is fitted to the evaluations nearest to the
    #: centre. Their number is this multiple of n + 1, for n variables.
    edge_points: float = 15.0
    #: Noise is ignored if its standard deviation is below this share of the median absolute change
    #: in the objective between the centre and the points that the model is fitted to.
    negligible_noise: float = 1e-3
    #: If noise is not ignored, this replaces `points_per_coefficient`.
    points_with_noise: float = 7.0
    #: The model's own estimate of the noise is at most this multiple of the standard deviation that
    #: repeated evaluations show. Without a bound, it would mistake a curved valley for noise.
    most_noise: float = 3.0
    #: A predicted reduction of the objective counts as lost in the noise if it is below this
    #: multiple of the noise's standard deviation.
    least_signal: float = 2.0
    #: While predicted reductions are lost in the noise, the trust region is sized so that the
    #: objective changes within it by this multiple of the noise's standard deviation.
    wanted_signal: float = 30.0
    #: A descent in n variables ends once it has made this multiple of n + 2 evaluations while its
    #: predicted reductions were lost in the noise.
    noise_patience: float = 10.0
    #: A descent that is rebuilt from a sheet of results, as in `suggest`, gets its full share of
    #: the batch only if its predicted reduction is at least this multiple of the noise's standard
    #: deviation, as its model estimates it.
    signal_in_a_sheet: float = 4.0
    #: If a descent that is rebuilt from a sheet of results predicts too small a reduction to meet
    #: `signal_in_a_sheet`, it gets one point with this probability, and else no point.
    share_despite_noise: float = 0.5
