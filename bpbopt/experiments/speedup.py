"""The paper's second experiment: the measured speed-up beside the model's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from statistics import fmean, median
from time import perf_counter
from typing import Any

import numpy as np

from bpbopt.errors import RunError
from bpbopt.experiments.speedup_model import SpeedupModel
from bpbopt.experiments.sweep import Task, WholeRuns
from bpbopt.experiments.sweep_folder import write_table
from bpbopt.records.evaluation import Outcome
from bpbopt.slaves.pool import Pool
from bpbopt.spaces.samples import Request, Sample
from bpbopt.storage import files
from bpbopt.storage.folder import SPEEDUP
from bpbopt.study.actions.runner import Ended
from bpbopt.study.engine.clock import TIMING_FIELDS, mean_timing
from bpbopt.study.engine.evaluator import Evaluator, Sampling
from bpbopt.study.setup.definition import Study, asynchronous_batch

_ECHO_WARM_UP = 8
_ECHO_ROUNDS = 15


def predict(models: Mapping[str, SpeedupModel], counts: Sequence[int]) -> dict[str, Any]:
    """Return the model's curves without measuring, as in the paper's Figure 1."""
    return files.document(
        rows=[_row(name, None, p, model) for name, model in models.items() for p in counts],
        models=[{"function": name, "K": None, **model.summary()} for name, model in models.items()],
        backend=None,
        emulation=None,
    )


def _row(function: str, size: int | None, slaves: int, model: SpeedupModel) -> dict[str, Any]:
    return {
        "function": function,
        "K": size,
        "slaves": slaves,
        "predicted": model.speedup(slaves),
        "measured": None,
        "simplified": model.simplified(slaves),
        "seconds": None,
        **dict.fromkeys(TIMING_FIELDS),
    }


def _ratio(serial: dict[str, Any], parallel: dict[str, Any]) -> float:
    """Compare times per point, because under max_seconds a faster run makes more evaluations."""
    return (serial["seconds"] / serial["N"]) / (parallel["seconds"] / parallel["N"])


@dataclass
class _Echo(Sampling):
    """Evaluates nothing, but claims the real cost, so that messages are cut as in a real run."""

    seconds_per_point: float = 0.0

    def open(self) -> None:
        pass

    def __call__(self, request: Request) -> Outcome:
        return Outcome(np.zeros(len(request)), seconds=self.seconds_per_point * len(request))


@dataclass
class SpeedupExperiment:
    study: Study
    sizes: Sequence[int]
    radii: Sequence[int]
    counts: Sequence[int]
    output: Path
    _rows: list[dict[str, Any]] = field(default_factory=list)
    _models: list[dict[str, Any]] = field(default_factory=list)

    @property
    def _compares_modes(self) -> bool:
        settings = self.study.settings
        return settings.method != "paper" and (settings.asynchronous or settings.delay_sigma > 0)

    @property
    def runs(self) -> int:
        modes = 1 + self._compares_modes
        series = len(self.study.names) * len(self.sizes) * (1 + modes * len(self.counts))
        return series * len(self.radii) * self.study.settings.repeats

    def run(self, pool: Pool, on_finish: Callable[[], None]) -> Ended:
        interrupted = False
        error = None
        try:
            for function, size in product(self.study.names, self.sizes):
                self._measure(function, size, pool, on_finish)
        except KeyboardInterrupt:
            interrupted = True
        except RunError as failure:
            error = failure
        return Ended(self._save(pool), interrupted, error)

    def _measure(self, function: str, size: int, pool: Pool, on_finish: Callable[[], None]) -> None:
        def series(slaves: int, is_asynchronous: bool = False) -> dict[str, Any]:
            pool.size = slaves
            job = WholeRuns(self.study.changed(asynchronous=is_asynchronous), self.output)
            batch = min(size, asynchronous_batch(slaves)) if is_asynchronous else size
            entries = []
            for radius, repeat in product(self.radii, range(self.study.settings.repeats)):
                entries.append(
                    job.run(Task(function, batch, radius, repeat), pool if slaves else None)
                )
                on_finish()
            seconds = fmean(entry["T_P" if slaves else "T_S"] for entry in entries)
            return {"seconds": seconds, **mean_timing(entries)}

        serial = series(0)
        if not serial["N"]:
            raise RunError("the serial run made no evaluation: raise max_seconds")
        pool.size = max(self.counts)
        communication = self._communication_ms(function, size, serial["S1"], pool)
        model = SpeedupModel(serial["S1"], serial["A1"], communication)
        self._models.append({"function": function, "K": size, **model.summary()})
        for slaves in (0, *self.counts):
            timing = series(slaves) if slaves else serial
            row = (
                _row(function, size, slaves, model) | timing | {"measured": _ratio(serial, timing)}
            )
            if self._compares_modes:
                timing = series(slaves, is_asynchronous=True) if slaves else serial
                row |= {
                    "measured_async": _ratio(serial, timing),
                    "seconds_async": timing["seconds"],
                }
            self._rows.append(row)
            self._save(pool)

    def _communication_ms(self, function: str, size: int, sampling_ms: float, pool: Pool) -> float:
        """Measure C₁: the time to send a sample out and get values back, with no evaluation."""
        study = self.study
        space = study.problem.codec.space
        sample = Sample(np.zeros((size, space.n), space.dtype))
        objective = study.objective(function, self.output)
        echo = _Echo(study.metric, objective, study.settings.env, sampling_ms / 1000)
        seconds = []
        with Evaluator[None](echo, pool) as evaluator:
            for _ in range(_ECHO_WARM_UP + _ECHO_ROUNDS):
                started = perf_counter()
                evaluator.evaluate(None, sample)
                seconds.append(perf_counter() - started)
        return 1000 * median(seconds[_ECHO_WARM_UP:]) / size

    def _save(self, pool: Pool) -> dict[str, Any]:
        document = files.document(
            rows=self._rows,
            models=self._models,
            backend=pool.name,
            emulation=self.study.emulation,
            R=list(self.radii),
        )
        write_table(self.output / SPEEDUP, document)
        return document
