"""Adaptive capping in a race, as in ParamILS (Hutter and others, 2009)."""

from dataclasses import replace
from math import inf

import numpy as np

from bpbopt.history.history import History
from bpbopt.history.trials import Contender
from bpbopt.search.base import CAP_SLACK, LEAST_CAP
from bpbopt.spaces.samples import Sample


def capped(history: History, sample: Sample, leaders: list[Contender]) -> Sample:
    """Give each trial a time limit in seconds.

    A point is killed once it has taken `CAP_SLACK` times as long as the best point on the same
    scenarios. The best point and the user's starting points are not capped.
    """
    trials, problem = history.trials, history.problem
    assert trials is not None
    spared = [*leaders, *trials.known(history.starts)]
    fit, effects = trials.fit, trials.fit.effects[0]
    leader = np.array([leaders[0].index])
    is_noise = not problem.instances
    [times] = effects.predicted(effects.effects[leader]) if is_noise else effects.filled(leader)
    caps = np.full(len(sample), inf)
    for row, (point, scenario) in enumerate(zip(sample.points, sample.scenarios(), strict=True)):
        contender, column = trials.at(point), trials.column_of(scenario)
        if contender in spared or column is None or not effects.is_seen[column]:
            continue
        is_own = fit.owners == (contender.index if contender else -1)
        is_own &= np.isfinite(fit.values[:, 0])
        coming = max(times[column], times[effects.is_seen].mean())
        allowed = CAP_SLACK * (times[fit.columns[is_own]].sum() + coming)
        caps[row] = max(allowed - fit.values[is_own, 0].sum(), times[column])
        if problem.pooling.aggregate == "worst":
            caps[row] = CAP_SLACK * times[effects.is_seen].max()
    return replace(sample, caps=np.maximum(caps, LEAST_CAP))
