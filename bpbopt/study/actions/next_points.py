"""The next points to try, from a search that is rebuilt from a sheet's rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from bpbopt._util import blas
from bpbopt.errors import GaveUp
from bpbopt.history.history import History
from bpbopt.search.adaptive import AdaptiveSearch, HandOverParameters
from bpbopt.search.bayesian.search import BayesianParameters
from bpbopt.search.continuous.conditions import fine_columns
from bpbopt.search.continuous.parameters import ContinuousParameters
from bpbopt.search.continuous.search import ContinuousSearch
from bpbopt.search.equalities import Equalities
from bpbopt.search.parameters import Context
from bpbopt.spaces.arrays import Point, Points
from bpbopt.spaces.layout import Layout
from bpbopt.spaces.pinned import PinnedSpace
from bpbopt.spaces.samples import Sample
from bpbopt.study.actions.fixed_values import variable_meant
from bpbopt.study.setup.definition import Study
from bpbopt.study.setup.hand_over import hand_over
from bpbopt.study.setup.methods import build_search
from bpbopt.study.setup.past import Past

#: For `--same`, this number of points is first suggested freely. Their values are the candidates
#: for the values that the whole batch shares.
_SCOUTS = 8
#: A suggested continuous value is rounded to `_DIGITS_TO_SET` significant digits of its range, so
#: that a person can set it. A point of the trust-region descent may need finer values, and gets up
#: to `_MOST_DIGITS` digits.
_DIGITS_TO_SET, _MOST_DIGITS = 4, 12
#: Rounding may move a point of the descent by at most this share of its distance from the nearest
#: point that is already in the sheet.
_ROUNDING_OF_A_STEP = 0.02
#: The descent proposes the share `_SHARE_OF_A_DESCENT` of a batch, but at most `_MOST_OF_A_DESCENT`
#: points.
_SHARE_OF_A_DESCENT, _MOST_OF_A_DESCENT = 0.75, 8
#: In a batch of `_PLATE` or more points, any two points differ by the share `_SPACING_OF_A_PLATE`
#: of some variable's range, if the space has room for that.
_PLATE, _SPACING_OF_A_PLATE = 48, 0.06


class Proposal(NamedTuple):
    """Some points, and the search that chose them."""

    points: Points
    search: AdaptiveSearch


def next_points(
    study: Study, past: Past, count: int, fixed: Mapping[str, Point], same: Sequence[str]
) -> Proposal:
    """Propose `count` points to try next, given the `past` results.

    Each variable in `fixed` has the codes given there. Each variable in `same` has one value for
    all the points. Those shared values come from the best point that is suggested without `same`,
    among the points whose values leave room for `count` points.
    """
    codec = study.problem.codec
    named = (variable_meant(codec, "--same", name) for name in same)
    same = [name for name in named if name not in fixed]
    if not same:
        return _chosen(study, past, count, fixed)
    scouts = _chosen(study, past, _SCOUTS, fixed)
    best = scouts._replace(points=scouts.points[:0])
    tried = set()
    # A point at which more of the variables are on comes first.
    for point in sorted(scouts.points, key=lambda point: -len(list(codec.names_on(point, same)))):
        shared = {name: point[codec.columns[name]] for name in codec.names_on(point, same)}
        if len(best.points) < count and (key := repr(shared)) not in tried:
            tried.add(key)
            proposal = _chosen(study, past, count, {**fixed, **shared})
            best = proposal if len(proposal.points) > len(best.points) else best
    return best


def _spacing(count: int, ranges: int) -> float:
    """Return how far apart a batch's points must be. They fill only a small part of the space."""
    return min(_SPACING_OF_A_PLATE, 0.3 * count ** (-1 / max(ranges, 1))) * min(count / _PLATE, 1)


def _chosen(study: Study, past: Past, count: int, pins: Mapping[str, Point]) -> Proposal:
    problem = study.problem
    space = problem.codec.space
    # Each round gets other random numbers, or it would meet the last round's candidates again.
    rounds = len(past.evaluations) + len(past.pending)
    seed = int(np.random.default_rng([study.settings.seed, rounds]).integers(2**63))
    # A lab's budget is unknown and small, so results steer as soon as they can. The local
    # search and the run's descents cannot start afresh from the rows, so they are turned off.
    spacing = _spacing(count, len(Layout(space).numeric))
    parameters = study.settings.parameters
    eager = replace(
        parameters,
        overrides=(
            HandOverParameters(shared_bayesian=1),
            BayesianParameters(design_share=0, spacing=spacing),
            ContinuousParameters(fewest_fine_steps=inf),
        ),
    )
    study = study.changed(seed=seed, sample_size=count, max_evals=None, parameters=eager)
    blocks = problem.codec.by_block(pins)
    history = History(problem, study.starts)
    search, _, seen = build_search(study, history, PinnedSpace(space, blocks) if pins else None)
    assert isinstance(search, AdaptiveSearch)
    hand_over(history, past.evaluations, are_final=True)
    search.read(history)
    if past.pending:
        pending = np.array(sorted((each.point for each in past.pending), key=np.ndarray.tobytes))
        history.hand_out(Sample(pending))
        seen.add(pending)
    context = Context(Layout(seen.space), seen, np.random.default_rng(seed), parameters)
    points = steps = _from_a_descent(context, history, count)
    if len(steps):
        history.hand_out(Sample(steps))
    try:
        while len(points) < count and (more := search.propose(history, count - len(points))):
            history.hand_out(more)
            points = np.concatenate([points, more.points])
    except GaveUp:
        if not pins:
            raise
    return Proposal(_with_short_values(history, points, len(steps), pins, seen.equalities), search)


def _from_a_descent(context: Context, history: History, count: int) -> Points:
    """Return the points that the trust-region descent proposes for a batch of `count`.

    The descent uses only those rows of the sheet whose values are exact.
    """
    layout, _, rng, parameters = context
    fine, problem, rows = fine_columns(layout, parameters), history.problem, history.estimates
    nothing = layout.space.empty()
    if not len(fine) or not len(rows) or problem.is_trade_off or problem.noisy:
        return nothing
    is_exact = rows.may_lead & (layout.space.canonical(rows.points.copy()) == rows.points).all(
        axis=1
    )
    if rows.places is not None:
        is_exact &= (rows.places == rows.points).all(axis=1)
    if rows.scores.variances is not None:
        is_exact &= rows.scores.variances[:, 0] == 0
    rows = rows.take(is_exact.nonzero()[0])
    descents = ContinuousSearch(context, fine, inf, problem.formula)
    # A batch of `_PLATE` or more points takes only the descent's best point, since the points of so
    # large a batch must lie far apart.
    share = min(int(_SHARE_OF_A_DESCENT * count + rng.random()), _MOST_OF_A_DESCENT)
    share = 1 if count >= _PLATE else share
    with blas.one_thread(), np.errstate(all="ignore"):
        descents.tell(rows.points, rows.scores)
        pending = np.array([*history.pending.values()]) if history.pending else nothing
        return descents.propose_afresh(share, len(rows), pending) if share else nothing


def _with_short_values(
    history: History,
    points: Points,
    step_count: int,
    pins: Mapping[str, Point],
    equalities: Equalities | None,
) -> Points:
    """Round continuous values to what a person can set, unless that breaks a constraint.

    The first `step_count` points come from the descent, and get more digits as it converges. Any
    other point gets more digits if rounding would make it repeat a row of the sheet.
    """
    problem, codec = history.problem, history.problem.codec
    layout, known = Layout(codec.space), history.estimates.points
    for row, point in enumerate(points) if codec.space.is_continuous.any() else ():
        x = codec.plain(point)
        room = layout.distances(known, point).min() if row < step_count else inf
        for digits in range(_DIGITS_TO_SET, _MOST_DIGITS + 1):
            short = codec.encode(codec.rounded(x, digits) | {n: x[n] for n in pins if n in x})
            if equalities and problem.cheap.violation(short):
                short = equalities.on_decimals(point, short, digits)
            is_near = layout.distances(short[None], point).item() <= _ROUNDING_OF_A_STEP * room
            if is_near and not (known == short).all(axis=1).any():
                break
        if problem.accepts(short) and not (points == short).all(axis=1).any():
            points[row] = short
    return points
