"""The roles of a noisy run's trials in a journal of format 3, which did not write them down."""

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
        #: The repeats that have measured another point than a start. Their starts are no answer.
        self._answered: set[int] = set()

    @cached_property
    def _config(self) -> dict[str, Any]:
        return read_config(self._folder)

    def of(self, repeat: int, evaluation: Evaluation) -> Role:
        """Return the role of the journal's next line. All measurements make one round."""
        seed = self._config.get("seed")
        if not isinstance(seed, int) or evaluation.seed not in _fresh_seeds(seed + repeat):
            return SEARCH
        if not (starts_in(self._config, self._codec) == evaluation.point).all(axis=1).any():
            self._answered.add(repeat)
        elif repeat in self._answered:
            return Role("start", 1)
        return Role("answer", 1)


@cache
def _fresh_seeds(seed: int) -> set[int]:
    _, rng = np.random.default_rng(seed).spawn(2)
    return {int(rng.integers(1, 2**31 - 1)) for _ in range(400)}
