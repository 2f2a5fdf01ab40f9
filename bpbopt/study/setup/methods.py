"""Building the search that the settings name: its proposer, and its policy."""

from functools import partial
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from bpbopt.history.history import History
from bpbopt.problem.problem import Problem
from bpbopt.search.base import EarlyEnd, EvaluateOnce, Policy, Proposer
from bpbopt.search.equalities import Equalities
from bpbopt.search.item_filter import ItemFilter
from bpbopt.search.method import MethodProposer
from bpbopt.search.paper.search import PaperSearch
from bpbopt.search.parameters import Context
from bpbopt.search.policies.capping import capped
from bpbopt.search.policies.prune import Prune, PruningParameters, pruned
from bpbopt.search.repair import Repair
from bpbopt.search.seen import Feasible, Seen
from bpbopt.spaces.layout import Layout
from bpbopt.spaces.pinned import PinnedSpace
from bpbopt.study.setup.definition import Study

#: With `steps`, many evaluations are stopped early. The proposer therefore plans for this number of
#: points for each whole evaluation that the budget `max_steps` pays for.
_POINTS_FOR_A_WHOLE_ONE = 4


class Search(NamedTuple):
    proposer: Proposer
    policy: Policy
    seen: Seen


def build_search(
    study: Study, history: History, pinned: PinnedSpace | None = None, restarts: int = 0
) -> Search:
    """Build a run's proposer, its policy, and its record of the points already seen.

    If `pinned` is given, the search asks only for points of that part of the space. A search that
    has been restarted after an error gets other random numbers, since it might otherwise meet the
    same error again.
    """
    problem, settings, metric = study.problem, study.settings, study.metric
    rng = np.random.Generator(np.random.PCG64(settings.seed).advance(restarts << 64))
    space = pinned or metric.space
    held = pinned.is_pinned if pinned else np.zeros(space.n, bool)
    equalities = Equalities(linear, space, held, rng) if (linear := problem.cheap.linear) else None
    repair = Repair(space, problem.cheap, rng, equalities) if problem.cheap else None
    items = None
    if problem.codec.catalogues:
        items = ItemFilter(space, problem.allowed_items.codes, problem.may_accept)
    seen = Seen(space, _test_of(problem, pinned), repair, items)
    context = Context(Layout(space), seen, rng, settings.parameters)
    policy: Policy = EvaluateOnce(settings.sample_size)
    points = settings.max_evals or inf
    early_end: EarlyEnd | None = capped if settings.capping else None
    if problem.steps:
        whole = (settings.max_steps or inf) / problem.steps.full
        points = min(_POINTS_FOR_A_WHOLE_ONE * whole, points)
        is_small = whole < inf and not study.is_asynchronous
        parameters = settings.parameters.of(PruningParameters)
        policy = Prune(metric, parameters, settings.sample_size, whole if is_small else None)
        early_end = partial(pruned, parameters)
    if problem.is_raced:
        from bpbopt.search.policies.race import Race  # It imports SciPy, which is slow.

        points = ceil(points / 2) if points < inf else inf
        policy = Race(
            context,
            history,
            metric,
            batch_size=settings.sample_size,
            target=None if settings.target is None else problem.sign * settings.target,
            early_end=early_end,
            retries=settings.retries,
        )
    return Search(_proposer(study, context, history, points), policy, seen)


def _test_of(problem: Problem, pinned: PinnedSpace | None) -> Feasible | None:
    if pinned and pinned.is_conditional:
        return lambda point: pinned.has_its_pins_on(point) and problem.accepts(point)
    return problem.accepts if problem.rejects_points else None


def _proposer(study: Study, context: Context, history: History, points: float) -> Proposer:
    """Build the method's proposer, which will be asked for about this number of `points`."""
    settings, metric = study.settings, study.metric
    layout, seen, rng, parameters = context
    if study.new_method:
        return MethodProposer(study.new_method(), metric, seen, rng, study.starts)
    if settings.method == "paper":
        return PaperSearch(
            metric, seen, rng, radius=settings.radius, delta=settings.delta, starts=study.starts
        )
    from bpbopt.search.adaptive import AdaptiveSearch  # It imports SciPy, which is slow.
    from bpbopt.search.surrogates.related import RelatedStudies

    related = RelatedStudies(layout, parameters, study.related_results) if study.related else None
    return AdaptiveSearch(context, history, points, related)
