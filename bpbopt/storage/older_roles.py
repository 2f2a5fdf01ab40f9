"""The roles of a noisy run's trials in a journal of format 3, which did not write them down."""

from collections import Counter
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bpbopt.problem.codec import Codec
from bpbopt.records.evaluation import Evaluation
from bpbopt.spaces.samples import SEARCH, Role
from bpbopt.storage.folder import read_config, starts_in


class OlderRoles:
    """Format 3 measured the answer on 400 seeds that follow from the run's seed, and no others."""

    def __init__(self, folder: Path, codec: Codec) -> None:
        self._folder, self._codec = folder, codec
        #: For each repeat, the number of its latest round of measurements.
        self._rounds: Counter[int] = Counter()
        #: For each repeat with a round of measurements under way, whether the round has measured
        #: a point other than a starting point.
        self._has_answer: dict[int, bool] = {}

    @cached_property
    def _config(self) -> dict[str, Any]:
        return read_config(self._folder)

    def of(self, repeat: int, evaluation: Evaluation) -> Role:
        """Return the role of the journal's next line. A trial of the search ends a round."""
        seed = self._config.get("seed")
        if not isinstance(seed, int) or evaluation.seed not in _fresh_seeds(seed + repeat):
            self._has_answer.pop(repeat, None)
            return SEARCH
        self._rounds[repeat] += repeat not in self._has_answer
        is_start = (starts_in(self._config, self._codec) == evaluation.point).all(axis=1).any()
        has_answer = self._has_answer[repeat] = self._has_answer.get(repeat) or not is_start
        return Role("start" if is_start and has_answer else "answer", self._rounds[repeat])


@cache
def _fresh_seeds(seed: int) -> set[int]:
    _, rng = np.random.default_rng(seed).spawn(2)
    return {int(rng.integers(1, 2**31 - 1)) for _ in range(400)}
