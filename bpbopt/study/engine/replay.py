"""The stored evaluations of a resumed run, which answer its requests in the objective's place."""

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
        """If a trial was tried several times, only its last try is replayed."""
        self._waiting: dict[TrialKey, Evaluation] = {}
        for evaluation in stored:
            before = self._waiting.get(key := evaluation.key)
            if before and before.curve and evaluation.attempt > 1:
                evaluation.earlier_work = before.earlier_work + before.curve.work
            self._waiting[key] = evaluation
        #: No stored evaluation has this serial, or a later one.
        self.next_serial = 1 + max((each.serial or 0 for each in stored), default=-1)

    def __len__(self) -> int:
        return len(self._waiting)

    def evaluations(self) -> list[Evaluation]:
        return list(self._waiting.values())

    def answer(self, sample: Sample) -> tuple[list[int], Outcome]:
        """Take out the stored evaluations of the sample, and return their rows and outcome."""
        found = {
            row: self._waiting.pop(key)
            for row, key in enumerate(trial_keys(sample))
            if key in self._waiting
        }
        return list(found), _outcome(list(found.values()))

    def rest(self) -> tuple[Sample, Outcome]:
        """Take out all that is left, for a search that has left the path of its first run."""
        evaluations = in_order_of_asking(self._waiting.values())
        self._waiting = {}
        return sample_of(evaluations), _outcome(evaluations)


def _outcome(evaluations: list[Evaluation]) -> Outcome:
    return Outcome(evaluations, sum(evaluation.seconds for evaluation in evaluations))
