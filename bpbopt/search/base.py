"""The two parts of a search: a proposer chooses points, and a policy chooses their trials."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from bpbopt.history.history import History
from bpbopt.history.trials import Contender
from bpbopt.records.related import Standing
from bpbopt.spaces.arrays import Indices, Points
from bpbopt.spaces.samples import Request, Sample

Ending = Literal[
    "local_minimum", "exhausted", "stalled", "max_evals", "max_seconds", "target", "satisfied"
]
Reason = Literal["explore", "improve"]
#: A function that takes a race's history, next trials and best points. It returns the trials with
#: the time limits or pruning thresholds at which losing trials are ended early.
EarlyEnd = Callable[[History, Sample, list[Contender]], Sample]

#: A trial is killed (capped) once its point has used this multiple of the best point's run time.
CAP_SLACK = 1.5
#: A trial may run at least this number of seconds, since killing it sooner would save no time.
LEAST_CAP = 0.02


class Proposer(ABC):
    """Chooses new points. It reads the past from the history, and keeps only its own state."""

    #: Why `propose` last returned no points.
    ending: Ending = "stalled"
    #: If true, the time spent in `propose` is reported as sampling time (S in the paper). If false,
    #: it is reported as algorithm time (A in the paper).
    proposing_is_drawing: bool = False
    #: The radius and the number of the regions being searched, as reported in history.csv.
    radius: int = 0
    ball_count: int = 1

    @abstractmethod
    def read(self, history: History) -> None:
        """Update the proposer's state from `history.unread()`."""

    @abstractmethod
    def propose(self, history: History, count: int) -> Request:
        """Return about `count` points never proposed before. Earlier ones may be pending."""

    def fewest_trials(self, points: Points) -> Indices:
        """Return how many trials each point that was just proposed needs at once, in a race."""
        return np.ones(len(points), np.int64)

    def standings_of_related(self) -> list[Standing]:
        """Return how well each related study has predicted this one's results."""
        return []


class Allowance(NamedTuple):
    """How many trials the budget and the time limit are expected to allow."""

    total: float
    #: The trials that have been handed out so far.
    spent: int
    #: The setting that determines `total`: the evaluation budget or the time limit.
    limit: Literal["max_evals", "max_seconds"]

    @property
    def left(self) -> float:
        return self.total - self.spent


class Policy(ABC):
    """Decides which trials come next, and asks the proposer whenever it wants new points."""

    #: Why `next_trials` last returned no trials. It is None if the proposer had no more points.
    ending: Ending | None = None

    @abstractmethod
    def next_trials(self, history: History, proposer: Proposer, allowance: Allowance) -> Request:
        """Return the next batch. It is empty if the search is over, or must wait for results."""


class EvaluateOnce(Policy):
    """Evaluates each point once, and never stops an evaluation early."""

    def __init__(self, batch_size: int) -> None:
        self._batch_size = batch_size

    def next_trials(self, history: History, proposer: Proposer, allowance: Allowance) -> Request:
        return proposer.propose(history, self._batch_size)


class ListedTrials(Proposer):
    """Proposes a fixed list of trials without searching, for example to retry failed points."""

    ending = "exhausted"

    def __init__(self, sample: Sample) -> None:
        self._left = sample

    def read(self, history: History) -> None:
        pass

    def propose(self, history: History, count: int) -> Sample:
        sample, self._left = self._left, self._left.part(0, 0)
        return sample
