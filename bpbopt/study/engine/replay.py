"""The stored evaluations of a resumed run, which answer its requests in the objective's place."""

from itertools import chain

from bpbopt.records.evaluation import (
    Evaluation,
    Outcome,
    TrialKey,
    in_order_of_asking,
    sample_of,
    trial_keys,
)
from bpbopt.spaces.samples import Sample


class Replay:
    def __init__(self, stored: list[Evaluation]) -> None:
        """Index the `stored` evaluations by their trials, ready to be replayed.

        If a trial was tried several times, only its last try is replayed.

        A race may run a stopped trial again in full. The race then asks for that trial twice, so
        both the stopped and the full evaluation are replayed.
        """
        self._waiting: dict[TrialKey, list[Evaluation]] = {}
        for evaluation in stored:
            runs = self._waiting.setdefault(evaluation.key, [])
            before = runs.pop() if runs and not runs[-1].has_trailed else None
            if before and before.curve and evaluation.attempt > 1:
                evaluation.earlier_work = before.earlier_work + before.curve.work
            runs.append(evaluation)
        self._count = sum(map(len, self._waiting.values()))
        #: No stored evaluation has this serial, or a later one.
        self.next_serial = 1 + max((each.serial or 0 for each in stored), default=-1)

    def __len__(self) -> int:
        return self._count

    def evaluations(self) -> list[Evaluation]:
        return list(chain.from_iterable(self._waiting.values()))

    def answer(self, sample: Sample, latest: bool = False) -> tuple[list[int], Outcome]:
        """Take out the stored evaluations of the sample, and return their rows and outcome.

        If a trial was run twice, its first run is taken, or its last run if `latest` is set.
        """
        found = {
            row: runs.pop(-1 if latest else 0)
            for row, key in enumerate(trial_keys(sample))
            if (runs := self._waiting.get(key))
        }
        self._count -= len(found)
        return list(found), _outcome(list(found.values()))

    def rest(self) -> tuple[Sample, Outcome]:
        """Take out all that is left, for a search that has left the path of its first run."""
        evaluations = in_order_of_asking(self.evaluations())
        self._waiting, self._count = {}, 0
        return sample_of(evaluations), _outcome(evaluations)


def _outcome(evaluations: list[Evaluation]) -> Outcome:
    return Outcome(evaluations, sum(evaluation.seconds for evaluation in evaluations))
