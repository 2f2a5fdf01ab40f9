"""What the top of a page says: the gain, the changes that bring it, and what to do next."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bpbopt._util.platforms import quoted
from bpbopt.errors import InputError
from bpbopt.report.ablation import changes_to_ablate, current_ablation
from bpbopt.report.progress import Progress
from bpbopt.report.stored_run import StoredRun
from bpbopt.study.actions.ablation.changes import Changes
from bpbopt.study.results import verdicts
from bpbopt.study.results.formatting import item_details, output, setting

#: The first screen has room for this number of settings. The others come further down the page.
MOST_SETTINGS = 8
#: A vector with at most this number of entries is shown whole, with its changed entries marked.
_MOST_ENTRIES = 12
#: A longer search is advised if its chance to improve is at least this.
_CHANCE_TO_GO_ON = 0.3
#: The first screen has room for commands of this number of characters in all.
_LONGEST_COMMANDS = 200
#: This text is shown for a variable that is switched off. The text has brackets so that it cannot
#: be mistaken for a real value of the variable, such as an option named "off".
_OFF = "(not used)"


class Entry(NamedTuple):
    text: str
    is_changed: bool


class SettingRow(NamedTuple):
    name: str
    #: The start's value, which is None if there is no start.
    start: str | None
    #: The variable's value in the answer. A short vector has one `Entry` for each of its elements,
    #: and any other value has a single `Entry`.
    entries: list[Entry]
    is_changed: bool
    #: If the value is one item of a catalogue, this text gives the item's first cells.
    details: str


class Step(NamedTuple):
    """Something to do next, with the commands that do it."""

    text: str
    commands: list[str]


def setting_rows(run: StoredRun) -> list[SettingRow]:
    """Return the answer's variables beside the start's. Those that changed come first."""
    if run.answer_x is None:
        return []
    codec, start = run.codec, run.start_point
    new = codec.rounded(run.answer_x)
    old = None if start is None else codec.rounded(codec.plain_by_name(start))
    rows = [
        SettingRow(
            name,
            None if old is None else _in_brief(old.get(name, _OFF)),
            list(_entries(new.get(name, _OFF), old and old.get(name, _OFF), codec.coders[name])),
            old is not None and repr(old.get(name)) != repr(new.get(name)),
            "".join(item_details(codec, name, new[name])) if isinstance(new.get(name), str) else "",
        )
        for name in codec.coders
        if name in new or name in (old or ())
    ]
    return sorted(rows, key=lambda row: not row.is_changed)


def _in_brief(value: Any) -> str:
    if isinstance(value, list) and len(value) > _MOST_ENTRIES:
        return min(setting(value), output(value, _MOST_ENTRIES // 2), key=len)
    return (", ".join(map(str, value)) or "none") if isinstance(value, list) else setting(value)


def _entries(new: Any, old: Any, coder: Any) -> Iterator[Entry]:
    if not isinstance(new, list) or not 0 < len(new) <= _MOST_ENTRIES:
        yield Entry(_in_brief(new), old is not None and repr(new) != repr(old))
        return
    before = old if isinstance(old, list) else []
    for index, each in enumerate(new):
        is_kept = each in before if "subset" in coder.description else before[index:][:1] == [each]
        yield Entry(str(each), old is not None and not is_kept)


def next_steps(run: StoredRun, best: dict[str, Any], progress: Progress) -> Iterator[Step]:
    """Yield advice on what the user should do next.

    Only steps that suit the state of the run, and that are possible with its folder, are advised.
    """
    folder, problem = quoted(str(run.path)), run.problem
    if progress.is_running:
        yield Step("Wait for the run to end. The answer so far may still change.", [])
        return
    ending = run.runs[-1]["stop_reason"] if run.runs else "interrupted"
    if ending in ("interrupted", "failed"):
        advice = "Mend the cause, then go on" if ending == "failed" else "Finish the run"
        yield _resuming(run, advice, " --retry-failed" * (best["x"] is None and ending == "failed"))
    if best["x"] is None:
        return
    is_unproven = verdicts.is_unproven(best, problem)
    if not best["feasible"]:
        yield Step("Ease the limit that is missed, or widen the variables.", [])
    elif problem.is_trade_off:
        yield Step(f"Choose a point of the front. All are in {run.path / 'front.csv'}.", [])
    elif is_unproven:
        yield Step("Keep the start, unless a longer run shows a gain.", [])
    else:
        yield _taking_away(run)
    is_promising = (best.get("chance_to_improve") or 0) >= _CHANCE_TO_GO_ON
    if ending == "max_evals" and (is_promising or is_unproven or not best["feasible"]):
        budget = run.config.get("stop", {}).get("max_evals") or best["N"]
        yield _resuming(run, "To search as long again", f" --max-evals {2 * budget}")
    if (best.get("start") or {}).get("is_beaten") and not current_ablation(run):
        changes = changes_to_ablate(run)
        if isinstance(changes, Changes) and len(changes.names) > 1:
            yield Step("To learn which of the changes you need:", [f"bpbopt ablate {folder}"])


def _resuming(run: StoredRun, advice: str, flags: str) -> Step:
    if run.names_an_objective:
        return Step(f"{advice}:", [f"bpbopt resume {quoted(str(run.path))}{flags}"])
    more = ", and a larger max_evals" * ("--max-evals" in flags)
    return Step(f"{advice}, call it again with the same run_dir{more}.", [])


def _taking_away(run: StoredRun) -> Step:
    folder = quoted(str(run.path))
    try:
        ran = run.rerun(run.recipe())
    except InputError:
        # The program's files have moved, so no command to run it can be given. The advice below
        # points to `bpbopt best`, which explains the problem.
        ran = {"command": None}
    if not (command := ran["command"]):
        return Step(
            "Use the answer's settings. To get them as JSON:", [f"bpbopt best {folder} --json"]
        )
    if not ran["folder"]:
        return Step("Write the answer's input files:", [f"bpbopt best {folder} --files answer"])
    lines = command if isinstance(command[0], list) else [command]
    where = Path(ran["folder"])
    where = where.relative_to(Path.cwd()) if where.is_relative_to(Path.cwd()) else where
    text = f"The answer's files are in {where}. To run it there:"
    if not ran["files"]:
        text = "Run the answer" + f" in the folder {where}" * (where != Path()) + ":"
    commands = list(map(shlex.join, lines))
    if sum(map(len, commands)) > _LONGEST_COMMANDS:
        files = f"The answer's files are in {where}. " * bool(ran["files"])
        return Step(f"{files}To see the commands that run the answer:", [f"bpbopt best {folder}"])
    return Step(text, commands)
