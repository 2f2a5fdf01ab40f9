"""Which variables matter: total-effect indices of models of the evaluations, over the whole space.

A variable's total effect is the variance that goes when it alone is held fixed, interactions
included. It is estimated by drawing that variable anew (Jansen's estimator).
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from bpbopt._util import blas
from bpbopt.problem.codec import Codec
from bpbopt.problem.expressions.expression import Expression, names_in_text
from bpbopt.problem.expressions.syntax import shown_name
from bpbopt.problem.nearness import nearness_to_limits
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import Evaluation
from bpbopt.report.attribute_importance import FEWEST_ITEMS, attribute_shares
from bpbopt.search.equalities import Equalities
from bpbopt.search.surrogates.regression import Regression
from bpbopt.search.surrogates.warps import ranks
from bpbopt.spaces.arrays import Floats, Indices, Point, Points
from bpbopt.spaces.keys import keys_of
from bpbopt.spaces.layout import Layout

_FOLDS, _MOST_MARKED = 5, 6
_FEWEST_POINTS, _MOST_COLUMNS = 15, 400
#: The models see so many points for each variable, within these bounds.
_POINTS_PER_VARIABLE, _SMALLEST_WINDOW, _LARGEST_WINDOW = 5, 120, 300
#: With fewer points than this for each variable, the shares are said to be rough.
_POINTS_FOR_FIRM_SHARES = 10
_MOST_DRAWS, _MOST_PREDICTIONS = 1024, 15_000
#: A model needs this rank correlation, and must beat chance by this many standard errors.
_LEAST_CORRELATION, _STANDARD_ERRORS = 0.4, 3.0
#: A variable's effect is estimated from at least so many pairs of points that constraints allow.
_FEWEST_PAIRS = 20
#: The attributes are ranked for at most this number of catalogue variables, since each takes fits.
_MOST_CATALOGUES = 6
#: At most this number of outputs with limits are modelled, since each takes seconds.
_MOST_LIMITED = 4


class Importance(NamedTuple):
    #: The variables' shares add up to 1, the largest first. An untrusted model gives none.
    shares: dict[str, float]
    #: These are the shares of each entry of a vector and each item of a subset.
    parts: dict[str, float]
    #: This is the rank correlation between the values and their cross-validated predictions.
    correlation: float | None
    #: This says how well the model predicts, or why there is no ranking.
    verdict: str
    #: For each catalogue variable that was examined, the shares of the attributes that matter.
    attributes: dict[str, dict[str, float]]

    @property
    def shown(self) -> dict[str, float]:
        """The shares to draw. There are none for a single variable, which would have 100%."""
        return self.parts if len(self.parts) > 1 else {}


class ObjectiveModel:
    """Models of one objective, fitted to a run's evaluations, and how well they predict.

    `values` are signed so that less is better. Those that are not finite are left out, and the
    replications of a point are averaged. The `marked` points are among those that it is fitted to.
    """

    def __init__(
        self, problem: Problem, points: Points, values: Floats, marked: Sequence[Point] = ()
    ) -> None:
        self._problem = problem
        self._layout = Layout(problem.codec.space)
        #: The points behind it, their values, and what the models said of each without seeing it.
        self.points, self.values = _distinct(
            points[np.isfinite(values)], values[np.isfinite(values)]
        )
        self.predicted: Floats | None = None
        #: Whether it predicts well enough for anything to be read from it.
        self.is_trusted = False
        blas.notice_new_libraries()
        with blas.one_thread(), np.errstate(all="ignore"):
            reason = self._why_not()
            self.importance = _no_ranking(reason) if reason else self._fit(marked)

    def _why_not(self) -> str | None:
        if len(self.values) < _FEWEST_POINTS:
            return f"it needs {_FEWEST_POINTS} points with a value, and has {len(self.values)}"
        if self._layout.space.n > _MOST_COLUMNS:
            return f"there are over {_MOST_COLUMNS} variables"
        return "all values are equal" if self.values.min() == self.values.max() else None

    def _fit(self, marked: Sequence[Point]) -> Importance:
        problem, codec = self._problem, self._problem.codec
        rng = np.random.default_rng(0)
        rows = _spread_rows(self._layout, self.points)
        for point in marked[-_MOST_MARKED:]:
            rows = np.union1d(rows, (self.points == point).all(axis=1).nonzero()[0])
        rows = rng.permutation(rows)
        unit = np.abs(self.values).max()
        self.points, self.values = self.points[rows], self.values[rows]
        models = _CrossValidated(self._layout, self.points, self.values / unit, rng)
        self.predicted, correlation = models.predicted * unit, models.correlation
        test = f"unseen points with a rank correlation of {correlation:.2f}"
        if correlation < max(_LEAST_CORRELATION, _STANDARD_ERRORS / len(rows) ** 0.5):
            return _no_ranking(f"a model predicts {test}, which is too little", correlation)
        self.is_trusted = True
        variables = {name: codec.column_indices([name]) for name in codec.coders}
        parts = shares = _total_effects(problem, models, variables, rng)
        if shares and list(entries := dict(_parts(codec))) != list(variables):
            parts = _total_effects(problem, models, entries, rng) or shares
        if not shares:
            return _no_ranking("the constraints seldom let one of them change alone", correlation)
        region = (
            "all that the constraints on variables allow" if problem.cheap else "the whole space"
        )
        verdict = f"The shares are of the variation over {region}, not only near the best point."
        if problem.cheap.linear or self._layout.totals:
            verdict += " When one part of a fixed sum changes, the others make up for it."
        attributes, sentences = self._attributes(parts, rng)
        if len(rows) < _POINTS_FOR_FIRM_SHARES * len(parts):
            verdict += f" They are rough, since the model rests on only {len(rows)} points."
        opening = [verdict] * (len(parts) > 1)
        verdict = " ".join([*opening, f"The model predicts {test}.", *sentences])
        return Importance(shares, parts, correlation, verdict, attributes)

    def _attributes(
        self, parts: dict[str, float], rng: np.random.Generator
    ) -> tuple[dict[str, dict[str, float]], list[str]]:
        """Find the attributes that matter in the most important catalogues, and put it in words."""
        layout = self._layout
        column_of = {name: own.item(0) for name, own in _parts(self._problem.codec)}
        names = [name for name in parts if column_of.get(name) in layout.catalogues]
        found, too_few = {}, []
        for name in names[:_MOST_CATALOGUES]:
            column = column_of[name]
            is_on = layout.space.are_on(self.points)[:, column]
            points, values = self.points[is_on], self.values[is_on]
            if len(np.unique(points[:, column])) < FEWEST_ITEMS:
                too_few.append(name)
            else:
                found[name] = attribute_shares(layout, column, points, values, rng)
        sentences = [
            f"These attributes of {name} help to predict an untried item: "
            f"{', '.join(f'{each} ({share:.0%})' for each, share in shares.items())}."
            for name, shares in found.items()
            if shares
        ]
        if unclear := [name for name, shares in found.items() if not shares]:
            sentences.append(f"No one attribute of {', '.join(unclear)} is shown to matter.")
        if too_few:
            sentences.append(
                f"To tell which attributes of {', '.join(too_few)} matter, "
                f"{FEWEST_ITEMS} items must have results."
            )
        return found, sentences

    @cached_property
    def _regression(self) -> Regression:
        return Regression(self._layout, self.points, self.values)

    def quantiles(self, points: Points) -> Floats:
        """Return (3, m): the ends and the median of an 80% interval for each point's value."""
        with blas.one_thread(), np.errstate(all="ignore"):
            return self._regression.quantiles(points)


def limited_outputs(
    problem: Problem, records: Sequence[Evaluation]
) -> Iterator[tuple[str, tuple[Points, Floats]]]:
    """Yield the name of each output or quantity that has a limit, with points and its values.

    A vector counts by its entry that is nearest to breaking the limit.
    """
    limit_of: dict[str, Expression] = {}
    for limit in problem.limits:
        for name in names_in_text(limit.text):
            used = problem.quantities.expressions.get(name)
            is_measured = (
                not problem.is_a_formula(used) if used else name in problem.outputs_named()
            )
            if is_measured and name not in map(shown_name, problem.directions):
                limit_of.setdefault(name, limit)
    if not limit_of:
        return
    points = np.array([each.point for each in records]).reshape(-1, problem.codec.space.n)
    outputs = [problem.quantities.added_to(each) for each in records]
    for name, limit in islice(limit_of.items(), _MOST_LIMITED):
        values = [each.get(name) for each in outputs]
        if any(isinstance(value, list) for value in values):
            at = problem.constraints.index(limit)
            rows = zip(points, records, strict=True)
            values = [nearness_to_limits(problem, x, each.result)[at].room for x, each in rows]  # type: ignore[arg-type]
            values = [None if room is None else -room for room in values]
        numbers = [value if isinstance(value, int | float) else np.nan for value in values]
        yield name, (points, np.array(numbers, np.float64))


class _CrossValidated:
    """One regression for each fold, and a weight for each of a regression's three models.

    A search crowds around its best point, where a model may be exact and yet wrong everywhere
    else. So each point's error counts by the share of the space that lies nearest to it.
    """

    def __init__(
        self, layout: Layout, points: Points, values: Floats, rng: np.random.Generator
    ) -> None:
        folds = np.arange(len(values)) % _FOLDS
        self._regressions = []
        guesses = np.empty((3, len(values)))
        for is_held in (folds == fold for fold in range(_FOLDS)):
            self._regressions.append(Regression(layout, points[~is_held], values[~is_held]))
            guesses[:, is_held] = self._regressions[-1].medians_by_model(points[is_held])
        probes = layout.space.uniform(rng.random((_MOST_DRAWS, layout.space.n)))
        nearest = np.argmin([layout.distances(probes, point) for point in points], axis=0)
        precisions = 1 / (((guesses - values)[:, nearest] ** 2).mean(axis=1) + 1e-300)
        self.weights = precisions / precisions.sum()
        self.predicted = np.median(guesses, axis=0)
        correlation = np.corrcoef(ranks(self.predicted), ranks(values))[0, 1]
        self.correlation = float(np.nan_to_num(correlation))

    def predict(self, points: Points) -> Floats:
        """Return (3, m) predictions, each the mean over the folds."""
        return np.mean([each.medians_by_model(points) for each in self._regressions], axis=0)


def _no_ranking(reason: str, correlation: float | None = None) -> Importance:
    return Importance({}, {}, correlation, f"There is no ranking of the variables: {reason}.", {})


def _distinct(points: Points, values: Floats) -> tuple[Points, Floats]:
    keys = np.fromiter(keys_of(points), np.uint64)
    _, firsts, groups, counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    order = firsts.argsort()
    return points[firsts[order]], np.bincount(groups, values / counts[groups])[order].astype(
        np.float64
    )


def _spread_rows(layout: Layout, points: Points) -> Indices:
    """Choose points that lie far apart, since a search crowds around its best point."""
    most = min(max(_POINTS_PER_VARIABLE * layout.space.n, _SMALLEST_WINDOW), _LARGEST_WINDOW)
    if len(points) <= most:
        return np.arange(len(points))
    candidates = np.unique(np.geomspace(1, len(points), 6000).astype(np.int64) - 1)
    gaps = np.full(len(candidates), np.inf)
    chosen = []
    for _ in range(most):
        chosen.append(candidates[gaps.argmax()])
        gaps = np.minimum(gaps, layout.distances(points[candidates], points[chosen[-1]]))
    return np.unique(chosen)


def _parts(codec: Codec) -> Iterator[tuple[str, Indices]]:
    """Yield the name and columns of each entry. An ordering stays whole: no entry moves alone."""
    for name, coder in codec.coders.items():
        columns = codec.column_indices([name])
        about = coder.description
        if "permutation" in about:
            yield name, columns
        else:
            names = [f"{name}: {item}" for item in about.get("subset", ())] or coder.columns(name)
            yield from zip(names, columns[:, None], strict=True)


def _total_effects(
    problem: Problem, models: _CrossValidated, groups: dict[str, Indices], rng: np.random.Generator
) -> dict[str, float]:
    """Return nothing if the constraints on variables leave too few pairs of points to compare."""
    space = problem.codec.space
    count = min(_MOST_DRAWS, max(_MOST_PREDICTIONS // len(groups), 100))

    def allowed(points: Points) -> Indices:
        if not problem.cheap:
            return np.arange(len(points))
        return np.flatnonzero([not problem.cheap.violation(point) for point in points])

    def with_sums_restored(points: Points, columns: Indices) -> Points:
        """Let the other parts of a mixture make up for the change in `columns`."""
        is_held = np.isin(np.arange(space.n), columns)
        if len(columns) == 1:
            layout.keep_totals(points, rng, np.broadcast_to(is_held, points.shape))
        if linear:
            Equalities(linear, space, is_held, rng).meet(points)
        return points

    layout, linear = Layout(space), problem.cheap.linear
    some = space.uniform(rng.random((count * (10 if problem.cheap else 1), space.n)))
    if linear:
        some = Equalities(linear, space, np.zeros(space.n, bool), rng).spread(some[: 2 * count])
    some = some[allowed(space.canonical(some.copy()))[:count]]
    if len(some) < _FEWEST_PAIRS:
        return {}
    others = some[rng.permutation(len(some))]
    before = models.predict(space.canonical(some.copy()))
    effects = []
    for columns in groups.values():
        changed = some.copy()
        changed[:, columns] = others[:, columns]
        rows = allowed(space.canonical(with_sums_restored(changed, columns)))
        is_moved = (some[:, columns] != others[:, columns]).any(axis=1)
        if problem.cheap and is_moved.any() and np.count_nonzero(is_moved[rows]) < _FEWEST_PAIRS:
            return {}
        effects.append(((models.predict(changed[rows]) - before[:, rows]) ** 2).mean(axis=1))
    shares = (effects / np.maximum(np.sum(effects, axis=0), 1e-300)) @ models.weights
    return dict(sorted(zip(groups, shares.tolist(), strict=True), key=lambda pair: -pair[1]))
