"""The evaluations that a journal holds, waiting for the seeded search to ask for them again."""

from collections.abc import Iterator

import numpy as np

from bpbopt.objectives.base import Outcome
from bpbopt.spaces.keys import Unit, units_of
from bpbopt.spaces.samples import Listed
from bpbopt.storage.journal import Entry


class Replay:
    def __init__(self, entries: list[Entry]) -> None:
        units = units_of(_listed(entries)) if entries else []
        self._waiting = dict(zip(units, entries, strict=True))

    def __len__(self) -> int:
        return len(self._waiting)

    def __iter__(self) -> Iterator[Unit]:
        return iter(self._waiting)

    def answer(self, sample: Listed) -> tuple[list[int], Outcome]:
        """The rows of the sample that are stored, and their outcome."""
        found = {
            row: self._waiting.pop(unit)
            for row, unit in enumerate(units_of(sample))
            if unit in self._waiting
        }
        return list(found), _outcome(list(found.values()))

    def rest(self) -> tuple[Listed, Outcome]:
        """All that the search did not ask for: it has taken another path than when it ran first."""
        entries, self._waiting = list(self._waiting.values()), {}
        return _listed(entries), _outcome(entries)


def _listed(entries: list[Entry]) -> Listed:
    seeds = None if entries[0].seed is None else np.array([entry.seed for entry in entries])
    return Listed(np.array([entry.point for entry in entries]), seeds)


def _outcome(entries: list[Entry]) -> Outcome:
    return Outcome.of([entry.result for entry in entries], sum(entry.seconds for entry in entries))
