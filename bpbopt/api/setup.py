"""From the keywords that `minimize` and `Optimizer` share to a run, and its folder if any."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypedDict

from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.codec import Codec
from bpbopt.problem.variables import Variables
from bpbopt.storage.folder import IDENTITY, Folder
from bpbopt.study.run import Run
from bpbopt.study.run_folder import RunWriter, settings_tables
from bpbopt.study.settings import DEFAULT_DELTA, Problem, resolve


class SearchOptions(TypedDict, total=False):
    method: str
    max_evals: int | None
    max_seconds: float | None
    target: float | None
    seed: int | None
    x0: Any
    sample_size: int | None
    radius: int | None
    delta: float
    metric: str
    noisy: bool
    feasible: Callable[[Any], object] | None
    run_dir: str | os.PathLike[str] | None


def refuse_unknown(options: Mapping[str, object], known: type) -> None:
    for name in options.keys() - known.__annotations__.keys():
        hint = did_you_mean(name, known.__annotations__)
        raise TypeError(f"unexpected keyword argument {name!r}{hint}")


class Session:
    def __init__(
        self, name: str, space: Variables, maximize: bool, slaves: int, options: SearchOptions
    ) -> None:
        self._name = name
        problem = _problem(Codec(space), maximize, options)
        self._folder = _folder(options.get("run_dir"))
        self._writer: RunWriter | None = None
        try:
            self.run = self._start(problem, slaves, options)
        except BaseException:
            self._release()
            raise

    def _start(self, problem: Problem, slaves: int, options: SearchOptions) -> Run:
        stored = self._folder.stored_config() if self._folder else {}
        seed = options.get("seed")
        sample_size = options.get("sample_size")
        method = options.get("method", "adaptive")
        if sample_size is None and stored.get("search", {}).get("method") == method:
            sample_size = stored["search"].get("sample_size")
        settings = resolve(
            problem,
            slaves,
            seed=stored.get("seed") if seed is None else seed,
            method=method,
            sample_size=sample_size,
            radius=options.get("radius"),
            delta=options.get("delta", DEFAULT_DELTA),
            metric=options.get("metric", "hamming"),
            max_evals=options.get("max_evals"),
            max_seconds=options.get("max_seconds"),
            target=options.get("target"),
        )
        if self._folder is None:
            return Run(problem, settings, slaves)
        config = {
            "seed": settings.seed,
            # A folder that the command line made keeps the name of its objective.
            "problem": stored.get("problem", {})
            | {"maximize": problem.maximize, "noisy": problem.noisy},
            "variables": problem.codec.description(),
            **settings_tables(problem, settings, slaves),
        }
        self._writer = RunWriter(self._folder, problem, config, journalled=True)
        return Run(problem, settings, slaves, self._writer.journal)

    @property
    def is_closed(self) -> bool:
        """Whether there was a folder, which takes no more evaluations."""
        return self._folder is not None and self._writer is None

    def checkpoint(self) -> None:
        if self._writer:
            self._writer.checkpoint(self._name, self.run)

    def close(self) -> None:
        """Write the results and free the folder."""
        try:
            if self._writer and self.run.stop_reason:
                self._writer.add(self._name, self.run)
                self._writer.finish()
        finally:
            self._release()

    def _release(self) -> None:
        if self._writer and self._writer.journal:
            self._writer.journal.close()
        if self._folder:
            self._folder.close()
        self._writer = None


def _problem(codec: Codec, maximize: bool, options: SearchOptions) -> Problem:
    try:
        start = None if options.get("x0") is None else codec.encode(options["x0"])
    except InputError as error:
        raise InputError(f"x0: {error}") from None
    return Problem(codec, maximize, bool(options.get("noisy")), options.get("feasible"), start)


def _folder(run_dir: str | os.PathLike[str] | None) -> Folder | None:
    if run_dir is None:
        return None
    path = Path(run_dir).expanduser()
    return Folder(path) if (path / IDENTITY).exists() else Folder.fresh(path)
