"""The evaluations that a journal holds, waiting for the seeded search to ask for them again."""

from collections.abc import Iterator

import numpy as np

from bpbopt.objectives.base import Outcome
from bpbopt.spaces.keys import EvaluationKey, evaluation_keys
from bpbopt.spaces.samples import Sample
from bpbopt.storage.journal import Entry


class Replay:
    def __init__(self, entries: list[Entry]) -> None:
        units = evaluation_keys(_listed(entries)) if entries else []
        self._waiting = dict(zip(units, entries, strict=True))

    def __len__(self) -> int:
        return len(self._waiting)

    def __iter__(self) -> Iterator[EvaluationKey]:
        return iter(self._waiting)

    def answer(self, sample: Sample) -> tuple[list[int], Outcome]:
        """The rows of the sample that are stored, and their outcome."""
        found = {
            row: self._waiting.pop(unit)
            for row, unit in enumerate(evaluation_keys(sample))
            if unit in self._waiting
        }
        return list(found), _outcome(list(found.values()))

    def rest(self) -> tuple[Sample, Outcome]:
        """All that the search did not ask for: it has taken another path than when it ran first."""
        entries = list(self._waiting.values())
        self._waiting = {}
        return _listed(entries), _outcome(entries)


def _listed(entries: list[Entry]) -> Sample:
    seeds = None if entries[0].seed is None else np.array([entry.seed for entry in entries])
    return Sample(np.array([entry.point for entry in entries]), seeds)


def _outcome(entries: list[Entry]) -> Outcome:
    return Outcome.of([entry.result for entry in entries], sum(entry.seconds for entry in entries))
