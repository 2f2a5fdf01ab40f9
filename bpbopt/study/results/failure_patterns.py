"""What the failed points of a run have in common, where chance cannot explain it.

Each condition on one variable, such as sync = off or threads >= 48, is tested by Fisher's exact
test, with Bonferroni's correction for all the conditions that were looked at.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from bpbopt._util.texts import shortened
from bpbopt.problem.problem import Problem
from bpbopt.spaces.arrays import Floats, Mask, Points
from bpbopt.study.engine.failures import MOST_COLUMNS_EXPLAINED, MOST_TRIALS_EXPLAINED, Trial

#: If failures strike at random, a condition is named with at most about this probability.
_SIGNIFICANCE = 0.03
#: Conditions are looked for only for this number of the commonest causes of failure.
_MOST_CAUSES = 5
#: At most this number of conditions are named for one cause.
_MOST_PATTERNS = 3
#: A variable of numbers with at most this number of values tried is also tested value by value.
_FEW_VALUES = 12
#: At most this number of thresholds are tested in each direction of a variable, or of time.
_MOST_THRESHOLDS = 100


class _Feature(NamedTuple):
    """A variable, an entry of a vector, an item of a subset, or a column of a catalogue."""

    name: str
    #: The distinct plain values at the points.
    values: list[Any]
    #: For each point, the index of its value, or −1 where it has none.
    indices: Any
    #: The feature's share of the significance level.
    weight: float = 1.0
    #: What stands between the name and a value in a condition's text.
    equals: str = " = "


class _Condition(NamedTuple):
    text: str
    holds: Mask
    #: The p-value before the correction for multiple tests, and after it.
    raw_chance: float
    chance: float


def shared_by_failures(problem: Problem, trials: Iterable[Trial]) -> dict[str, list[str]]:
    """Return sentences on what the failed points share, for each cause that has any.

    A later result of a trial replaces the earlier one. The variables are tested on each point's
    first trial only, since a race gives good points more trials, and so more chances to fail.
    """
    latest = list({key: (key, point, failure) for key, point, failure in trials}.values())
    del latest[MOST_TRIALS_EXPLAINED:]
    counts = Counter(failure.cause for _, _, failure in latest if failure)
    if not counts or problem.codec.space.n > MOST_COLUMNS_EXPLAINED:
        return {}
    causes = np.array([failure.cause if failure else None for _, _, failure in latest], object)
    commonest = [cause for cause, _ in counts.most_common(_MOST_CAUSES)]
    level = _SIGNIFICANCE / len(commonest) / (2 if problem.instances else 1)
    way = " in this way" * (len(counts) > 1)
    found: dict[str, list[str]] = {cause: [] for cause in commonest}
    is_left = np.ones(len(latest), bool)
    instances = np.array([key.scenario.instance for key, _, _ in latest], object)
    for cause in commonest if problem.instances else ():
        for index in _failing_instances(instances, causes == cause, level):
            assert problem.instances is not None
            is_on_it, label = instances == index, problem.instances.labels[index]
            found[cause].append(f"all {is_on_it.sum():,} trials on {label} failed{way}")
            is_left &= ~is_on_it
    firsts = {latest[row][0].point: row for row in reversed(np.flatnonzero(is_left).tolist())}
    rows = sorted(firsts.values())
    features = list(_features(problem, np.array([latest[row][1] for row in rows])))
    for cause in commonest:
        found[cause] += _patterns(features, causes[rows] == cause, level, way)
    return {cause: sentences for cause, sentences in found.items() if sentences}


def _failing_instances(instances: Any, failed: Mask, level: float) -> list[int]:
    """Return the instances on which every trial has failed, too often for chance.

    An instance is not named merely for having more failures than others. A race tries poor points
    only on its first instances, so the first instances have more failures anyway.
    """
    tried = sorted(set(instances) - {None})
    counts = np.array([np.count_nonzero(instances == each) for each in tried], np.int64)
    hits = np.array([np.count_nonzero(failed[instances == each]) for each in tried], np.int64)
    is_named = (hits == counts) & (_fisher(counts, hits, failed) * len(tried) <= level)
    return list(compress(tried, is_named))[:_MOST_PATTERNS]


def _features(problem: Problem, points: Points) -> Iterator[_Feature]:
    codec = problem.codec
    are_on = codec.space.are_on(points)
    for name, coder in codec.coders.items():
        about, items = coder.description, codec.catalogues.get(name)
        columns = range(codec.space.n)[codec.columns[name]] if "permutation" not in about else ()
        for entry, column in enumerate(columns):
            codes, indices = np.unique(points[:, column], return_inverse=True)
            indices = np.where(are_on[:, column], indices, -1)
            if "subset" in about:
                words = [f"{'' if code else 'not '}in {name}" for code in codes]
                yield _Feature(f"{about['subset'][entry]}", words, indices, equals=" ")
                continue
            label = f"{name}[{entry}]" if coder.is_vector else name
            yield _Feature(label, coder.entry(entry).plain_values(codes), indices)
            for heading in items.kinds if items else ():
                assert items is not None
                cells = [items.cell(code, heading) for code in codes.tolist()]
                yield _Feature(f"{label}.{heading}", cells, indices, 1 / len(items.kinds))


def _patterns(features: list[_Feature], failed: Mask, level: float, way: str) -> Iterator[str]:
    """Describe the strongest condition, and then those that explain the failures outside it."""
    left = np.ones(len(failed), bool)
    for index in range(_MOST_PATTERNS):
        first = _strongest(features, failed, left)
        if (
            not first
            or first.chance > level
            or _chance_of_a_spell(failed[left]) <= first.raw_chance
        ):
            return
        text, holds = first.text, first.holds
        second = _strongest(features, failed, holds)
        if second and second.chance <= level:
            text, holds = _both(text, second.text), second.holds
        left &= ~holds
        count, hits = int(holds.sum()), int(failed[holds].sum())
        share = f"all {count:,}" if hits == count else f"{hits:,} of the {count:,}"
        others = f"{int(failed[left].sum()) or 'none'} of the {int(left.sum()):,} others"
        yield (f"{share} {'further ' * bool(index)}points with {text} failed{way}, and {others}")


def _both(first: str, second: str) -> str:
    """Join two conditions. Bounds from both sides at one value are written as an equality."""
    one, other = (text.replace(" <= ", " = ").replace(" >= ", " = ") for text in (first, second))
    return one if one == other else f"{first} and {second}"


def _strongest(features: list[_Feature], failed: Mask, among: Mask) -> _Condition | None:
    """Return the condition that is least likely to hold at so many failures by chance."""
    if not 1 < failed[among].sum() < among.sum():
        return None
    tested = [(each, list(_conditions(each, failed, among))) for each in features]
    total_weight = sum(each.weight for each, conditions in tested if conditions)
    best = None
    for feature, conditions in tested:
        if conditions:
            texts, masks = zip(*conditions, strict=True)
            holds = np.array(masks)
            chances = _fisher(holds.sum(axis=1), (holds & failed).sum(axis=1), failed[among])
            at = int(chances.argmin())
            chance = chances[at] * len(conditions) * total_weight / feature.weight
            if best is None or chance < best.chance:
                best = _Condition(texts[at], holds[at], chances[at], chance)
    return best


def _conditions(feature: _Feature, failed: Mask, among: Mask) -> Iterator[tuple[str, Mask]]:
    """Yield the conditions on a feature that hold at a failed point, but not at all points.

    Only the values at failed points are tried as thresholds, since any other threshold would take
    in more successes and no more failures.
    """
    values = feature.values
    is_known = among & (feature.indices >= 0)
    is_number = np.array([type(value) in (int, float) for value in values])
    numbers = np.array(
        [v if ok else np.nan for v, ok in zip(values, is_number, strict=True)], float
    )
    at_failures = np.unique(feature.indices[is_known & failed])
    candidates = {}
    is_ordered = len(np.unique(numbers[is_number])) > 2
    if not is_ordered or len(values) <= _FEW_VALUES:
        texts = np.array(list(map(repr, values)))
        for index in _thinned(at_failures):
            if values[index] is not None:
                text = f"{feature.name}{feature.equals}{shortened(str(values[index]), 60)}"
                candidates[text] = (texts == texts[index])[feature.indices]
    for index in _thinned(at_failures[is_number[at_failures]]) if is_ordered else ():
        at, threshold = numbers[feature.indices], numbers[index]
        candidates[f"{feature.name} >= {threshold:.10g}"] = at >= threshold
        candidates[f"{feature.name} <= {threshold:.10g}"] = at <= threshold
    distinct: dict[bytes, tuple[str, Mask]] = {}
    for text, holds in candidates.items():
        distinct.setdefault((holds & is_known).tobytes(), (text, holds & is_known))
    yield from (each for each in distinct.values() if each[1].sum() < among.sum())


def _thinned(indices: Any) -> Any:
    count = min(len(indices), _MOST_THRESHOLDS)
    return indices[np.linspace(0, len(indices) - 1, count).astype(np.int64)]


def _fisher(counts: Any, hits: Any, failed: Mask) -> Floats:
    """Return the chance of at least `hits` failures among `counts` points drawn at random."""
    from scipy.special import gammaln  # SciPy is slow to import.

    def log_binomial(n: Any, k: Any) -> Floats:
        return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)  # It is −∞ where k > n.

    total, failures = len(failed), int(failed.sum())
    # The result is a sum of the chances of `hits` failures, `hits` + 1 failures and so on. Where
    # `hits` is significant these chances fall quickly, so the first few hundred suffice.
    more = hits[:, None] + np.arange(min(failures, 300) + 1)
    logs = log_binomial(failures, more) + log_binomial(total - failures, counts[:, None] - more)
    tails = np.exp(logs - log_binomial(total, counts)[:, None]).sum(axis=1)
    return np.where(hits * total > counts * failures, tails, 1.0)


def _chance_of_a_spell(failed: Mask) -> float:
    """Return the smallest p-value of any stretch of consecutive points.

    If a stretch of time explains the failures as well as a condition does, a server may have been
    down while the search happened to be in one region. The condition is then not named.
    """
    places = np.flatnonzero(failed)
    ends = _thinned(np.arange(len(places)))
    first, last = (ends[each] for each in np.triu_indices(len(ends)))
    return float(_fisher(places[last] - places[first] + 1, last - first + 1, failed).min())
