"""The command and the files with which a program evaluates one point of a stored run."""

import json
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bpbopt.errors import InputError
from bpbopt.objectives.command.objective import POINT_FILE, Execution
from bpbopt.objectives.command.recipe import Recipe
from bpbopt.problem.problem import Problem
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.samples import Scenario
from bpbopt.study.engine.work_folders import WORK, kept_folder


def rerun(
    run: Path,
    problem: Problem,
    point: Point,
    traces: Iterable[tuple[str | None, Scenario]],
    recipe: Recipe | None,
    copy: Path | None,
) -> dict[str, Any]:
    """Return the `command`, its `folder` and its `files`, which are copied to `copy` if given.

    Of the work folders and scenarios in `traces`, use the last whose folder was kept, or else the
    last.
    """
    kept, scenario = None, Scenario()
    for name, its_scenario in traces:
        folder = kept_folder(run / WORK, name)
        if folder or not kept:
            kept, scenario = folder, its_scenario
    seed = {} if scenario.seed is None else {"seed": scenario.seed}
    given = (
        recipe.given_to(point, scenario) if recipe else problem.codec.plain_by_name(point) | seed
    )
    workdir = copy or kept
    if copy:
        _fill(copy, kept, Execution(recipe, given, copy) if recipe else None, given)
    files = str(workdir) if workdir else None
    if recipe is None:
        return {"command": None, "folder": None, "files": files}
    attempt = Execution(recipe, given, workdir or (Path() if recipe.uses_workdir else None))
    lines = attempt.command_lines()
    return {
        "command": lines[0] if len(lines) == 1 else lines,
        "folder": None if recipe.runs_in_workdir and not workdir else str(attempt.folder),
        "files": files,
    }


def _fill(copy: Path, kept: Path | None, attempt: Execution | None, given: dict[str, Any]) -> None:
    """Fill `copy` with all that the evaluation left, or else with its inputs."""
    if copy.exists() and (not copy.is_dir() or any(copy.iterdir())):
        raise InputError(f"{copy} exists and is not an empty folder; nothing was written")
    try:
        copy.mkdir(parents=True, exist_ok=True)
        if kept:
            shutil.copytree(kept, copy, symlinks=True, dirs_exist_ok=True)
        elif attempt:
            attempt.write_inputs()
        (copy / POINT_FILE).unlink(missing_ok=True)
        (copy / POINT_FILE).write_text(json.dumps(given) + "\n", "utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {copy}: {error}") from error
