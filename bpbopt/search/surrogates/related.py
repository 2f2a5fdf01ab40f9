"""Transfer learning: models of related studies become the prior mean of this study's surrogate.

    y(x) = a (Σⱼ ωⱼ gⱼ(x) + r(x)),   ωⱼ ≥ 0

y is the output to model. gⱼ is the prediction of study j's model, on a standardised scale of its
own. r is the surrogate's Gaussian process, and a is its amplitude. The posterior of the weights ω
of the J studies is found by importance sampling from their prior, so a study that misleads is left
with a weight near 0. Feurer, Letham and Bakshy (2018) also weigh one model for each study, but by a
ranking loss.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp, softmax

from bpbopt.records.related import RelatedResults, Standing
from bpbopt.search.parameters import Parameters
from bpbopt.search.surrogates import warps
from bpbopt.search.surrogates.ard_kernel import KernelParameters
from bpbopt.search.surrogates.ard_model import ArdModel
from bpbopt.search.surrogates.encoding import encodings_of
from bpbopt.search.surrogates.gaussian_process import GaussianProcess
from bpbopt.spaces.arrays import Floats, Places
from bpbopt.spaces.layout import Layout

#: A related study is tested for being pure noise only if it has at least this number of results. A
#: study with fewer results is assumed to be informative.
_FEWEST_TO_TEST = 20
#: Even on pure noise, a fitted model's leave-one-out log likelihood exceeds that of a standard
#: normal distribution by about this amount. A study must gain more to be judged informative.
_GAIN_BY_CHANCE = 4.0
#: The leave-one-out log likelihood that a model gains by chance on pure noise varies by about this
#: amount. It is the scale of the logistic function that turns a study's gain into a probability.
_GAIN_DEVIATION = 2.0
#: The prior over the related studies' weights is represented by this number of random mixtures.
_DRAWS = 600
#: The sample from the prior over the weights includes cases in which only one related study has any
#: weight. Each study gets this number of such cases, with weights of different sizes.
_SOLO_WEIGHTS = 5


@dataclass(frozen=True, kw_only=True)
class TransferParameters:
    """The tuned constants of transfer learning from related studies."""

    #: The sum of the related studies' weights has a log-uniform prior between these bounds. A sum
    #: of 1 makes the studies' weighted predictions about as large as the residual that they cannot
    #: explain.
    total_weight_range: tuple[float, float] = (0.5, 4.0)
    #: The prior probability that no related study is informative about the current study.
    probability_of_none: float = 0.15
    #: The prior probability that exactly one related study is informative about the current study.
    probability_of_one: float = 0.15
    #: The concentration of the Dirichlet distribution by which several studies share the weight.
    concentration: float = 0.7
    #: A related study predicts the objective as its model's mean plus this number of standard
    #: deviations. A search leaves few points in regions with poor results, and there the mean alone
    #: would revert to the average and make those regions look too good.
    pessimism: float = 0.7


class StudyModel:
    """A model of t outputs of one related study. It predicts 0 for an output the study lacks."""

    def __init__(
        self,
        layout: Layout,
        parameters: Parameters,
        places: Places,
        outputs: Floats,
        is_objective: bool,
    ) -> None:
        """Fit the model to `outputs` (n, t), in which NaN marks a missing value.

        If `is_objective` is true, there is one column, to be minimised. Otherwise the columns are
        the margins of constraints.
        """
        self._width = outputs.shape[1]
        self._pessimism = parameters.of(TransferParameters).pessimism if is_objective else 0.0
        counts = np.count_nonzero(~np.isnan(outputs), axis=0)
        #: The indices of the outputs that are modelled. An output is modelled if it has at least
        #: two values, and at least half as many values as the output with the most.
        self._columns = (counts >= max(counts.max(initial=0) / 2, 2)).nonzero()[0]
        is_complete = ~np.isnan(outputs[:, self._columns]).any(axis=1)
        places, outputs = places[is_complete], outputs[is_complete][:, self._columns]
        self._model: ArdModel | None = None
        if len(places) < 2 or not (outputs != outputs[0]).any():
            return
        # A study says nothing about a variable that it lacks or never changed. Predictions hold
        # such a variable at the study's own value, so that it has no effect.
        self._is_constant = ((places == places[0]) | np.isnan(places)).all(axis=0)
        self._constants = places[0, self._is_constant]
        if is_objective:
            # The values are replaced by their ranks before they are warped, because a failed
            # evaluation has the value +∞, which a warp cannot handle.
            outputs = warps.ranks(outputs[:, 0])[:, None]
        warp = warps.normal_scores if is_objective else warps.for_margins
        # One-hot encode an ordered variable only if its levels recur in the study. Otherwise a
        # level's own effect cannot be told from the variable's smooth effect.
        most_levels = min(parameters.of(KernelParameters).most_one_hot_levels, len(places) // 2)
        encodings = encodings_of(layout, most_levels if is_objective else 0)
        self._model = ArdModel(encodings, warp, False, parameters)
        self._model.fit(places, outputs, outputs[0], len(places))

    @cached_property
    def signal_probability(self) -> float:
        """The probability that the study's results depend on the variables, and are not noise.

        The probability grows with the amount by which the log likelihood of the model's
        leave-one-out predictions exceeds that of pure noise. The results are standardised, so pure
        noise is a standard normal distribution.
        """
        model = self._model
        if model is None or len(model.targets) < _FEWEST_TO_TEST:
            return float(model is not None)
        means, deviations = model.leave_one_out()
        targets = model.targets[:, 0]
        gains = (targets**2 - ((targets - means) / deviations) ** 2) / 2 - np.log(deviations)
        return float(expit((gains.sum() - _GAIN_BY_CHANCE) / _GAIN_DEVIATION))

    def __call__(self, points: Places) -> Floats:
        """Return the standardised predictions (m, t) of the study's t outputs at m points.

        For an objective, a multiple of the predictive standard deviation is added to the mean, so
        that regions which the study avoided look poor.
        """
        predictions = np.zeros((len(points), self._width))
        if self._model is not None:
            if self._is_constant.any():
                points = points.astype(np.float64)
                points[:, self._is_constant] = self._constants
            means, deviations = self._model.predict(points, noise_share=0.0)
            predictions[:, self._columns] = means + self._pessimism * deviations
        return predictions


class WeightPrior:
    """The prior over J related studies' weights, as D weight vectors and their probabilities.

    `draws` is (D, J) and `probabilities` is (D,). The first draw gives no study any weight. The
    next draws give all the weight to one study each, and the rest are random mixtures of the
    studies.
    """

    def __init__(self, signal_probabilities: Floats, tuned: TransferParameters) -> None:
        """Draw the weights. The likelier a study is to be noise, the less often it gets weight."""
        count = len(signal_probabilities)
        # The seed is fixed, since the draws serve as a quadrature rule.
        rng = np.random.default_rng(0)
        least, most = tuned.total_weight_range
        alone = np.kron(np.eye(count), np.geomspace(least, most, _SOLO_WEIGHTS)[:, None])
        # Normalised gamma variates are Dirichlet. Each mixture keeps a random subset of studies.
        shares = rng.gamma(tuned.concentration, size=(_DRAWS, count))
        shares *= rng.random(shares.shape) < np.sqrt(rng.random((_DRAWS, 1))) * signal_probabilities
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        mixed = shares * least * (most / least) ** rng.random((_DRAWS, 1))
        self.draws = np.vstack([np.zeros(count), alone, mixed])
        of_none, of_one = tuned.probability_of_none, tuned.probability_of_one
        probabilities = [
            np.array([of_none]),
            np.repeat(signal_probabilities, _SOLO_WEIGHTS) * of_one / len(alone),
            np.full(_DRAWS, (1 - of_none - of_one) / _DRAWS),
        ]
        self.probabilities = np.maximum(np.concatenate(probabilities), 1e-12)
        self.probabilities /= self.probabilities.sum()

    def posterior(
        self, process: GaussianProcess, predictions: Floats, targets: Floats
    ) -> tuple[Floats, Floats]:
        """Return the studies' posterior mean weights, and the log Bayes factor of each study.

        The returned weights are aω, the weights ω times the amplitude a. A Bayes factor compares
        using one study alone with using no study. `predictions` (n, J) and `targets` (n,) must be
        centred. With whitened targets y and predictions G, and b = 1/a, ω has the log likelihood

            (n − 1) log b − (p b² − 2 q b + r) / 2,   with p = yᵀy, q = yᵀGω and r = |Gω|²,

        and each draw takes the b that maximises it.
        """
        g, y = process.whiten(predictions), process.whiten(targets)
        degrees_of_freedom = max(len(targets) - 1, 1)
        p = float(y @ y)
        if p < 1e-12:
            return np.zeros(predictions.shape[1]), np.zeros(predictions.shape[1])
        q = self.draws @ (y @ g)
        r = ((self.draws @ (g.T @ g)) * self.draws).sum(axis=1)
        b = np.maximum((q + np.sqrt(q * q + 4 * degrees_of_freedom * p)) / (2 * p), 1e-12)
        log_likelihood = degrees_of_freedom * np.log(b) - (p * b * b - 2 * q * b + r) / 2
        weights = softmax(log_likelihood + np.log(self.probabilities)) @ (self.draws / b[:, None])
        alone = log_likelihood[1 : 1 + g.shape[1] * _SOLO_WEIGHTS].reshape(-1, _SOLO_WEIGHTS)
        return weights, logsumexp(alone, axis=1) - np.log(_SOLO_WEIGHTS) - log_likelihood[0]


class Trend:
    """The prior mean of a surrogate: the weighted sum of the related studies' predictions."""

    def __init__(self, models: Sequence[StudyModel], parameters: Parameters) -> None:
        self._models = models
        #: For each study, the probability that its results are more than noise.
        self.signal_probabilities = np.array([model.signal_probability for model in models])
        tuned = parameters.of(TransferParameters)
        self.weight_prior = WeightPrior(self.signal_probabilities, tuned)
        #: The indices of the studies' outputs that correspond to the surrogate's outputs.
        self.columns: Sequence[int] = [0]
        #: For each related study, the log Bayes factor that compares a prior mean from that study
        #: alone with a prior mean from no study, in predicting the first output.
        self.log_bayes_factors = np.zeros(len(models))
        #: The posterior mean weight of each study for each output, (J, t).
        self.weights = np.zeros((len(models), 1))
        #: The average of the studies' weighted predictions over the training points. It is
        #: subtracted from every prediction, so that the prior mean is centred as the targets are.
        self._offset: Floats = np.zeros(1)

    def predictions(self, points: Places) -> Floats:
        """Return each study's unweighted predictions at the m points, as (m, J, t)."""
        return np.stack([model(points)[:, self.columns] for model in self._models], axis=1)

    def fit(self, process: GaussianProcess, points: Places, targets: Floats) -> Floats:
        """Fit the studies' weights to centred `targets`, and return the prior mean at `points`."""
        predictions = self.predictions(points)
        centred = predictions - predictions.mean(axis=0)
        posteriors = [
            self.weight_prior.posterior(process, centred[..., column], targets[:, column])
            for column in range(targets.shape[1])
        ]
        self.weights = np.column_stack([weights for weights, _ in posteriors])
        # While a study's newest log Bayes factor is positive, report the highest that it has
        # reached. Otherwise report the newest. Late in a search no study predicts the small
        # differences that remain, so the newest factor alone would understate earlier help.
        latest = posteriors[0][1]
        highest = np.maximum(self.log_bayes_factors, latest)
        self.log_bayes_factors = np.where(latest > 0, highest, latest)
        self._offset = (predictions.mean(axis=0) * self.weights).sum(axis=0)
        return (centred * self.weights).sum(axis=1)

    def __call__(self, points: Places) -> Floats:
        return (self.predictions(points) * self.weights).sum(axis=1) - self._offset


class RelatedStudies:
    """Earlier studies of similar problems, and the surrogates' prior means built from them."""

    def __init__(
        self, layout: Layout, parameters: Parameters, studies: Sequence[RelatedResults]
    ) -> None:
        self._layout = layout
        self._parameters = parameters
        self.studies = studies

    def _trend(self, outputs_of: Callable[[RelatedResults], Floats], is_objective: bool) -> Trend:
        layout, parameters = self._layout, self._parameters
        models = [
            StudyModel(layout, parameters, study.places, outputs_of(study), is_objective)
            for study in self.studies
        ]
        return Trend(models, parameters)

    @cached_property
    def of_objectives(self) -> list[Trend]:
        """For each objective, a prior mean that is built from the related studies."""
        return [
            self._trend(lambda study, index=index: study.objectives[:, [index]], True)  # type: ignore[misc]
            for index in range(self.studies[0].objectives.shape[1])
        ]

    @cached_property
    def of_merit(self) -> Trend:
        """The prior mean for a model of each point's rank by all objectives and constraints."""
        first = self.studies[0]
        if first.objectives.shape[1] == 1 and not first.margins.size:
            return self.of_objectives[0]
        return self._trend(lambda study: study.merits()[:, None], True)

    def of_margins(self, count: int) -> Trend:
        """Return a prior mean for the margins of `count` constraints.

        A related study that has a different number of constraints predicts 0 for every margin.
        """
        return self._trend(
            lambda study: (
                study.margins
                if study.margins.shape[1] == count
                else np.full((len(study.places), count), np.nan)
            ),
            False,
        )

    def standings(self) -> list[Standing]:
        """Return each study's share of the weight, log Bayes factor and chance of not being noise.

        With several objectives, a study's weights are summed over the objectives. Its Bayes factor
        and its chance of not being noise are each the highest for any objective.
        """
        trends = self.of_objectives
        weights = np.sum([trend.weights[:, 0] for trend in trends], axis=0)
        shares = weights / (weights.sum() or 1.0)
        factors = np.max([trend.log_bayes_factors for trend in trends], axis=0)
        signals = np.max([trend.signal_probabilities for trend in trends], axis=0)
        return list(map(Standing, shares.tolist(), factors.tolist(), signals.tolist()))
