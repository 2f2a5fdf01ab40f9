"""A model of each related study, and the trend that they make together for a surrogate."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp, softmax

from bpbopt.records.related import RelatedResults, Standing
from bpbopt.search.moves.layout import Layout
from bpbopt.search.parameters import Parameters
from bpbopt.search.surrogates import warps
from bpbopt.search.surrogates.ard_model import ArdModel
from bpbopt.search.surrogates.encoding import encodings_of
from bpbopt.search.surrogates.gaussian_process import GaussianProcess
from bpbopt.spaces.arrays import Floats, Places

#: Fewer rows cannot show whether a study has a pattern, and so get the benefit of the doubt.
_FEWEST_TO_DOUBT = 20
#: Fitted length scales find about this much log likelihood in pure noise.
_GAIN_BY_CHANCE, _SCATTER_OF_THAT_GAIN = 4.0, 2.0
_DRAWS = 600
_STRENGTHS_ALONE = 5


class StudyModel:
    """A model of t outputs of one related study. An output that the study lacks is guessed as 0."""

    def __init__(
        self, layout: Layout, tuned: Parameters, places: Places, outputs: Floats, is_signed: bool
    ) -> None:
        """`outputs` (n, t) has NaN for gaps. If it `is_signed`, it is one column to minimise."""
        self._width = outputs.shape[1]
        self._caution = tuned.related_caution if is_signed else 0.0
        counts = np.count_nonzero(~np.isnan(outputs), axis=0)
        self._columns = (counts >= max(counts.max(initial=0) / 2, 2)).nonzero()[0]
        is_whole = ~np.isnan(outputs[:, self._columns]).any(axis=1)
        places, outputs = places[is_whole], outputs[is_whole][:, self._columns]
        self._model: ArdModel | None = None
        if len(places) < 2 or not (outputs != outputs[0]).any():
            return
        # A study knows nothing of a variable that it lacks or never changed, so that has no effect.
        self._held = ((places == places[0]) | np.isnan(places)).all(axis=0)
        self._held_at = places[0, self._held]
        if is_signed:
            outputs = warps.ranks(outputs[:, 0])[:, None]  # A failure is +∞, which no warp takes.
        warp = warps.normal_scores if is_signed else warps.for_margins
        # A level's own effect can be told from the trend only if the level recurs.
        most_levels = min(tuned.most_one_hot_levels, len(places) // 2)
        encodings = encodings_of(layout, most_levels if is_signed else 0)
        self._model = ArdModel(encodings, warp, False, tuned)
        self._model.fit(places, outputs, outputs[0], len(places))

    @cached_property
    def pattern(self) -> float:
        """The probability that the results are more than noise, by leave-one-out predictions."""
        model = self._model
        if model is None or len(model.targets) < _FEWEST_TO_DOUBT:
            return float(model is not None)
        means, deviations = model.leave_one_out()
        targets = model.targets[:, 0]
        gains = (targets**2 - ((targets - means) / deviations) ** 2) / 2 - np.log(deviations)
        return float(expit((gains.sum() - _GAIN_BY_CHANCE) / _SCATTER_OF_THAT_GAIN))

    def __call__(self, points: Places) -> Floats:
        """Return guesses (m, t) on a standard scale. They are worse where the study is unsure."""
        guesses = np.zeros((len(points), self._width))
        if self._model is not None:
            if self._held.any():
                points = points.astype(np.float64)
                points[:, self._held] = self._held_at
            means, deviations = self._model.predict(points, noise_share=0.0)
            guesses[:, self._columns] = means + self._caution * deviations
        return guesses


class Trust:
    """The prior over the weights, as draws (D, J). The first is 0, and the next are each alone."""

    def __init__(self, patterns: Floats, tuned: Parameters) -> None:
        """`patterns` holds the probability that each study's results are more than noise."""
        count = len(patterns)
        rng = np.random.default_rng(0)  # The draws are a quadrature rule, and so always the same.
        weakest, strongest = tuned.related_strengths
        alone = np.kron(np.eye(count), np.geomspace(weakest, strongest, _STRENGTHS_ALONE)[:, None])
        shares = rng.gamma(tuned.related_evenness, size=(_DRAWS, count))
        shares *= rng.random(shares.shape) < np.sqrt(rng.random((_DRAWS, 1))) * patterns
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        mixed = shares * weakest * (strongest / weakest) ** rng.random((_DRAWS, 1))
        self.draws = np.vstack([np.zeros(count), alone, mixed])
        of_none, of_one = tuned.unrelated_chance, tuned.one_related_chance
        priors = [
            np.array([of_none]),
            np.repeat(patterns, _STRENGTHS_ALONE) * of_one / len(alone),
            np.full(_DRAWS, (1 - of_none - of_one) / _DRAWS),
        ]
        self.priors = np.maximum(np.concatenate(priors), 1e-12)
        self.priors /= self.priors.sum()

    def posterior(
        self, process: GaussianProcess, guesses: Floats, targets: Floats
    ) -> tuple[Floats, Floats]:
        """Return the mean of aω, and the log Bayes factor of each study alone against none.

        `guesses` (n, J) and `targets` (n,) are centred. With b = 1/a, the log likelihood is
        (n − 1) log b − (p b² − 2 q b + r) / 2, and each draw takes its likeliest b.
        """
        white_guesses, white_targets = process.whiten(guesses), process.whiten(targets)
        freedom = max(len(targets) - 1, 1)
        p = float(white_targets @ white_targets)
        if p < 1e-12:
            return np.zeros(guesses.shape[1]), np.zeros(guesses.shape[1])
        q = self.draws @ (white_targets @ white_guesses)
        r = ((self.draws @ (white_guesses.T @ white_guesses)) * self.draws).sum(axis=1)
        b = np.maximum((q + np.sqrt(q * q + 4 * freedom * p)) / (2 * p), 1e-12)
        logs = freedom * np.log(b) - (p * b * b - 2 * q * b + r) / 2
        weights = softmax(logs + np.log(self.priors)) @ (self.draws / b[:, None])
        alone = logs[1 : 1 + guesses.shape[1] * _STRENGTHS_ALONE].reshape(-1, _STRENGTHS_ALONE)
        return weights, logsumexp(alone, axis=1) - np.log(_STRENGTHS_ALONE) - logs[0]


class Trend:
    """The prior mean of a surrogate: the related studies' guesses, each as far as it is trusted."""

    def __init__(self, models: Sequence[StudyModel], tuned: Parameters) -> None:
        self._models = models
        self.patterns = np.array([model.pattern for model in models])
        self.trust = Trust(self.patterns, tuned)
        #: The outputs of the models that the surrogate has.
        self.columns: Sequence[int] = [0]
        #: For each study, the log Bayes factor by which it foretold the first output.
        self.evidence = np.zeros(len(models))
        #: (J, t), and the mean of the weighted guesses at the known points.
        self.weights = np.zeros((len(models), 1))
        self._level: Floats = np.zeros(1)

    def guesses(self, points: Places) -> Floats:
        """Return (m, J, t)."""
        return np.stack([model(points)[:, self.columns] for model in self._models], axis=1)

    def fit(self, process: GaussianProcess, points: Places, targets: Floats) -> Floats:
        """Learn the weights from centred `targets` (n, t), and return the trend at `points`."""
        guesses = self.guesses(points)
        centred = guesses - guesses.mean(axis=0)
        found = [
            self.trust.posterior(process, centred[..., column], targets[:, column])
            for column in range(targets.shape[1])
        ]
        self.weights = np.column_stack([weights for weights, _ in found])
        # Late in a search, no guess is fine enough, but a study has helped all the same.
        latest = found[0][1]
        self.evidence = np.where(latest > 0, np.maximum(self.evidence, latest), latest)
        self._level = (guesses.mean(axis=0) * self.weights).sum(axis=0)
        return (centred * self.weights).sum(axis=1)

    def __call__(self, points: Places) -> Floats:
        return (self.guesses(points) * self.weights).sum(axis=1) - self._level


class RelatedStudies:
    """The trends of one search. Each is built when it is first needed."""

    def __init__(
        self, layout: Layout, tuned: Parameters, studies: Sequence[RelatedResults]
    ) -> None:
        self._layout = layout
        self._parameters = tuned
        self.studies = studies

    def _trend(self, outputs_of: Callable[[RelatedResults], Floats], is_signed: bool) -> Trend:
        layout, tuned = self._layout, self._parameters
        models = [
            StudyModel(layout, tuned, study.places, outputs_of(study), is_signed)
            for study in self.studies
        ]
        return Trend(models, tuned)

    @cached_property
    def of_objectives(self) -> list[Trend]:
        return [
            self._trend(lambda study, index=index: study.objectives[:, [index]], True)  # type: ignore[misc]
            for index in range(self.studies[0].objectives.shape[1])
        ]

    @cached_property
    def of_merit(self) -> Trend:
        """It guesses the ranking of points, which takes in the limits and all objectives."""
        first = self.studies[0]
        if first.objectives.shape[1] == 1 and not first.margins.size:
            return self.of_objectives[0]
        return self._trend(lambda study: study.merits()[:, None], True)

    def of_margins(self, count: int) -> Trend:
        """A study whose limits have another number of margins than `count` guesses none."""
        return self._trend(
            lambda study: (
                study.margins
                if study.margins.shape[1] == count
                else np.full((len(study.places), count), np.nan)
            ),
            False,
        )

    def standings(self) -> list[Standing]:
        """Judge each study by the objective that it served best."""
        trends = self.of_objectives
        weights = np.sum([trend.weights[:, 0] for trend in trends], axis=0)
        shares = weights / (weights.sum() or 1.0)
        evidence = np.max([trend.evidence for trend in trends], axis=0)
        patterns = np.max([trend.patterns for trend in trends], axis=0)
        return list(map(Standing, shares.tolist(), evidence.tolist(), patterns.tolist()))
