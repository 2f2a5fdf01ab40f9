"""From Python's keywords to a study and its runner."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict

from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.variables import Variables
from bpbopt.search.method import Method
from bpbopt.storage.folder import DATA, IDENTITY, RELATED, Folder, read_config
from bpbopt.storage.identity import AnotherProblem
from bpbopt.storage.sheets.opening import file_and_worksheet
from bpbopt.study.actions.runner import Runner
from bpbopt.study.results.result import Result
from bpbopt.study.setup.definition import define_study
from bpbopt.study.setup.method_names import name_of
from bpbopt.study.setup.related import related_sources
from bpbopt.study.setup.settings import DECLARED


class SharedOptions(TypedDict, total=False):
    """The keywords of both `minimize` and `Optimizer`, for type checkers and editors.

    A test holds these classes to the declared settings. None is the same as leaving a keyword out.
    """

    seed: int | None
    x0: Any
    starts: Iterable[Any] | None
    past: Any
    related: Any
    retries: int | None
    noisy: bool | None
    instances: str | Iterable[Any] | None
    test_instances: str | Iterable[Any] | None
    aggregate: str | None
    failure_value: float | None
    capping: bool | None
    steps: int | Iterable[float] | None
    min_steps: float | None
    objective: str | None
    objectives: Mapping[str, str] | None
    constraints: Sequence[str] | None
    quantities: Mapping[str, str | float | Sequence[float]] | None
    units: Mapping[str, str] | None
    #: The measurements for a fit, given as a path, a dict of columns or a data frame.
    data: Any
    feasible: Callable[[Any], object] | None
    method: str | Method | type[Method] | None
    sample_size: int | None
    radius: int | None
    delta: float | None
    metric: str | None
    max_evals: int | None
    max_steps: float | None
    max_seconds: float | None
    max_failures: int | None
    target: float | None
    asynchronous: bool | None
    run_dir: str | PathLike[str] | None


class MinimizeOptions(SharedOptions, total=False):
    """The keywords of `minimize` and `maximize`."""

    vectorized: bool | None
    timeout: float | None
    try_again_seconds: float | None
    retry_failed: bool | None
    workers: int | None
    #: Each value is a text or a number for all workers, or a list with an entry for each.
    env: Mapping[str, Any] | None
    #: This is an `Executor` or a Dask client.
    executor: Any
    callback: Callable[[Result], object] | None


def keywords_of(taker: str) -> dict[str, str]:
    """Map each keyword that "minimize" or "Optimizer" takes to the name of its setting."""
    return {
        declared.keyword or name: name
        for name, declared in DECLARED.items()
        if declared.python in ("both", taker)
    }


def keyword_help(taker: str) -> str:
    """Return the list of keywords that ends the docstring of `taker`."""
    lines = (
        f"\n        {word}: {DECLARED[name].help}" for word, name in keywords_of(taker).items()
    )
    return "\n    Keywords:" + "".join(lines) + "\n"


def settings_from(options: Mapping[str, Any], taker: str) -> dict[str, Any]:
    known = keywords_of(taker)
    for keyword in options:
        if keyword not in known:
            raise TypeError(
                f"unexpected keyword argument {keyword!r}{did_you_mean(keyword, known)}"
            )
    return {known[keyword]: value for keyword, value in options.items() if value is not None}


def open_runner(space: Variables, given: dict[str, Any], depth: int) -> Runner:
    """Define the study, open its `run_dir` if it has one, and issue the runner's warnings.

    `depth` is the number of bpbopt's own calls between this function and the user's code, so that a
    warning names the user's line.
    """
    path = None if given.get("run_dir") is None else Path(given["run_dir"]).expanduser()
    is_continued = path is not None and (path / IDENTITY).exists()
    if path is not None and is_continued:
        given = _carried_over(read_config(path), given) | given
        if (path / RELATED).exists() and _has_lost_a_file(given.get("related", [])):
            del given["related"]  # The folder has its own copy.
        if (path / DATA).exists() and _is_a_lost_file(given.get("data")):
            given["data"] = path / DATA
    try:
        study = define_study(space, given)
    except InputError as error:
        if error.keys[:1] == ("start",):
            raise InputError(f"x0: {error}") from None
        if error.keys[:1] == ("starts",) and not str(error).startswith("starts"):
            raise InputError(f"starts: {error}") from None
        raise
    try:
        folder = None if path is None else Folder(path) if is_continued else Folder.fresh(path)
        runner = Runner(study, folder)
    except AnotherProblem as error:
        cure = f"To keep its results, give another run_dir and past={str(path)!r}"
        raise InputError(f"{error}\n{cure}") from None
    try:
        for warning in runner.warnings:
            warnings.warn(warning, stacklevel=depth + 2)
    except Warning:  # The user has made warnings errors.
        runner.close()
        raise
    return runner


def _has_lost_a_file(related: Any) -> bool:
    paths = [
        each
        for study in related_sources("related", related)
        for each in study
        if isinstance(each, Path)
    ]
    return any(map(_is_a_lost_file, paths))


def _is_a_lost_file(source: Any) -> bool:
    is_a_path = isinstance(source, str | PathLike)
    return is_a_path and not file_and_worksheet(Path(source).expanduser())[0].exists()


def _carried_over(stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return the stored settings that a continued run keeps unless the user gives them anew.

    These are the units, and the seed and batch size that the replay of the journal needs.
    """
    search = stored.get("search", {})
    is_same_method = search.get("method") == name_of(given.get("method", "adaptive"))
    return {
        "seed": stored.get("seed"),
        "units": stored.get("units"),
        "sample_size": search.get("sample_size") if is_same_method else None,
    }
