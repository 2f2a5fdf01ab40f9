"""The evaluations that a journal holds, waiting for the seeded search to ask for them again."""

from bpbopt.problem.evaluation import Evaluation, Outcome, sample_of
from bpbopt.spaces.keys import evaluation_keys
from bpbopt.spaces.samples import Sample


class Replay:
    def __init__(self, stored: list[Evaluation]) -> None:
        """Of several for one point, the last counts."""
        keys = evaluation_keys(sample_of(stored)) if stored else []
        self._waiting = dict(zip(keys, stored, strict=True))

    def __len__(self) -> int:
        return len(self._waiting)

    def evaluations(self) -> list[Evaluation]:
        return list(self._waiting.values())

    def answer(self, sample: Sample) -> tuple[list[int], Outcome]:
        """The rows of the sample that are stored, and their outcome."""
        found = {
            row: self._waiting.pop(key)
            for row, key in enumerate(evaluation_keys(sample))
            if key in self._waiting
        }
        return list(found), _outcome(list(found.values()))

    def rest(self) -> tuple[Sample, Outcome]:
        """All that the search did not ask for: it has taken another path than when it ran first."""
        evaluations = list(self._waiting.values())
        self._waiting = {}
        return sample_of(evaluations), _outcome(evaluations)


def _outcome(evaluations: list[Evaluation]) -> Outcome:
    return Outcome(evaluations, sum(evaluation.seconds for evaluation in evaluations))
