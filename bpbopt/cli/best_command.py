"""bpbopt best."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bpbopt.cli import console, options
from bpbopt.cli.answer_summary import show_answer
from bpbopt.errors import InputError, RunError
from bpbopt.objectives.command.recipe import Recipe
from bpbopt.problem.expressions.syntax import shown_name
from bpbopt.report.progress import progress_of
from bpbopt.storage import files
from bpbopt.storage.folder import read_identity

if TYPE_CHECKING:
    from bpbopt.report.stored_run import StoredRun

_MOST_RANKED, _LEAST_SHARE, _BAR = 12, 0.005, 30


def best(
    run_folder: options.RunArgument,
    copy: Annotated[
        Path | None,
        typer.Option(
            "--files", metavar="FOLDER", help="Put the best point's files in a new folder."
        ),
    ] = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Show a run's best point, its outputs, its command and files, and which variables matter.

    Example: bpbopt best runs/first --files winner
    """
    from bpbopt.report.stored_run import StoredRun  # It imports SciPy, which is slow.

    path = run_folder.expanduser().absolute()
    read_identity(path, run_folder)
    run = StoredRun(path)
    answer = run.answer()
    progress = progress_of(path, run.config, run.count)
    if answer["x"] is None:
        so_far = f". {progress.sentence()}" * progress.is_running
        raise RunError(f"no evaluation in {run_folder} has given a value{so_far}")
    ran = run.rerun(_recipe(run, quiet), copy and copy.expanduser().absolute())
    rankings = {name: each.importance for name, each in run.models(of_formulas=as_json).items()}
    document = files.document(
        **{key: answer[key] for key in ("x", "fun", "outputs", "feasible", "limits", "interval")},
        **({"front": answer["front"]} if "front" in answer else {}),
        **{
            key: answer.get(key)
            for key in ("start", "evidence", "test", "steps", "related", "chance_to_improve")
        },
        intervals=answer["intervals"],
        undetermined=answer.get("undetermined", []),
        **ran,
        progress=progress.document(),
        importance=next(iter(rankings.values())).shares if as_json else {},
        models={name: ranking._asdict() for name, ranking in rankings.items()},
    )
    if as_json:
        sys.stdout.write(files.as_json(document))
    else:
        show_answer(answer, run.problem)
        if progress.is_running:
            console.say(progress.sentence())
        _show_command(ran, "the first point" if "front" in answer else "it")
        for name, ranking in rankings.items() if len(run.evaluations.values) else ():
            _show_ranking(name, ranking.shown, ranking.verdict)
    if not answer["feasible"]:
        raise RunError("no point has met all constraints")


def _recipe(run: "StoredRun", quiet: bool) -> Recipe | None:
    """Return the recipe for the run's command, or None if there is none or it cannot be read.

    If the program's files have moved, the user gets only a warning (none if `quiet`), since the
    run's answer does not depend on those files.
    """
    try:
        return run.recipe()
    except InputError as error:
        if not quiet:
            console.warn(f"the command cannot be shown: {error}")
        return None


def _show_command(ran: dict[str, Any], which: str) -> None:
    if command := ran["command"]:
        where = console.shown(Path(ran["folder"])) if ran["folder"] else "a folder from --files"
        console.say(f"\nTo run {which} again, in {where}:")
        for line in command if isinstance(command[0], list) else [command]:
            console.say(f"  {shlex.join(line)}")
    if ran["files"]:
        console.say(f"Its files are in {console.shown(Path(ran['files']))}")


def _show_ranking(objective: str, shares: dict[str, float], verdict: str) -> None:
    console.say(f"\nWhat matters for {shown_name(objective)}", "bold")
    shown = [(name, share) for name, share in shares.items() if share >= _LEAST_SHARE]
    del shown[_MOST_RANKED:]
    width = max((len(name) for name, _ in shown), default=0)
    for name, share in shown:
        console.say(
            f"  {name:{width}}  {share:4.0%}  {'#' * round(_BAR * share / shown[0][1])}".rstrip()
        )
    if rest := len(shares) - len(shown):
        console.say(f"  and {rest} more, with {1 - sum(share for _, share in shown):.0%} in all")
    console.say(verdict)
