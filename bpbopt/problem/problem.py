"""All that is known of a problem but how its outputs are computed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpbopt.errors import InputError, RunError, users_traceback
from bpbopt.problem.codec import Codec
from bpbopt.problem.evaluation import VALUE, Failure, Outcome
from bpbopt.spaces.arrays import Floats, Point


@dataclass(frozen=True)
class Problem:
    codec: Codec
    maximize: bool = False
    noisy: bool = False
    feasible: Callable[[Any], object] | None = None
    start: Point | None = None

    def __post_init__(self) -> None:
        if self.start is not None and not self.accepts(self.start):
            raise InputError("`feasible` rejects the starting point", "start")

    @property
    def sign(self) -> float:
        """Searches minimise, so they see the objective times this."""
        return -1.0 if self.maximize else 1.0

    def accepts(self, point: Point) -> bool:
        try:
            return self.feasible is None or bool(self.feasible(self.codec.decode(point)))
        except (Exception, SystemExit) as error:
            where = self.codec.plain(point)
            raise RunError(f"`feasible` failed at {where}:\n{users_traceback(error)}") from error
        finally:
            self.codec.restore_options()

    def values_of(self, outcome: Outcome) -> Floats:
        """What a search sees: lower is better, and a failure is NaN."""
        if isinstance(outcome.results, np.ndarray):
            values = outcome.results
        else:
            results = (evaluation.result for evaluation in outcome.results)
            values = np.array([np.nan if isinstance(r, Failure) else r[VALUE] for r in results])
        return -values if self.maximize else values
