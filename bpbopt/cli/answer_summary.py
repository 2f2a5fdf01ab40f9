"""A run's answer, as text: the best point first, and then what it means."""

import json
from collections.abc import Mapping
from typing import Any

from bpbopt.cli import console
from bpbopt.cli.experiment_summaries import Document, show_timing_table
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import VALUE
from bpbopt.study.engine.stop_rules import MESSAGES
from bpbopt.study.results import verdicts
from bpbopt.study.results.formatting import (
    best_run,
    duration,
    estimated,
    item_details,
    setting,
    value,
    with_interval,
)
from bpbopt.study.results.front_table import front_table, joined_front
from bpbopt.study.results.summary import CHEAP_MILLISECONDS
from bpbopt.study.setup.definition import Study

_MOST_OUTPUTS = _MOST_LIMITS = 20
#: A front of up to the first number of points is printed whole, and of a longer one the second.
_SHORT_FRONT, _PART_OF_A_FRONT = 30, 12


def show_runs(document: Document, study: Study) -> None:
    problem = study.problem
    for row in document["table"]:
        runs = [run for run in document["runs"] if run["function"] == row["function"]]
        best = best_run(runs, problem.maximize) or runs[0]
        if not study.is_own:
            of_repeats = f" of {len(runs)} runs" if len(runs) > 1 else ""
            found = f"best value{of_repeats} {value(best['fun'])} (seed {best['seed']})"
            console.say(f"{row['function']}: {found}", "bold")
            show_point(best["x"], problem)
        else:
            if problem.is_trade_off:
                best = best | {"front": joined_front([run["front"] for run in runs], problem)}
            show_answer(best, problem)
        if len(runs) > 1:
            console.say(verdicts.of_repeats(runs, problem))
        _show_ending(runs)
    if study.is_own and document["runs"]:
        console.say(_time_taken(document["runs"]))
    elif not study.is_own:
        show_timing_table(document, study.emulation)


def show_answer(best: Document, problem: Problem) -> None:
    console.say(verdicts.headline(best, problem), "bold")
    if best.get("front"):
        _show_front(best["front"], problem)
    elif best["x"] is not None:
        show_point(best["x"], problem, verdicts.intervals_of_settings(best, problem))
        show_outputs(best, problem)
        show_limits(best["limits"], problem)
    for verdict in verdicts.verdicts(best, problem):
        console.say(verdict)


def show_point(x: Any, problem: Problem, intervals: Mapping[str, Any] = {}) -> None:
    x = problem.codec.rounded(x)
    for name, plain in x.items() if isinstance(x, dict) else [] if x is None else [("x", x)]:
        shown = problem.units.after(name, setting(plain))
        console.say(f"  {name} = {with_interval(shown, intervals.get(name))}")
        for line in item_details(problem.codec, name, plain):
            console.say(f"    {line}", "dim")


def show_outputs(found: Document, problem: Problem, everything: bool = False) -> None:
    outputs = {
        name: each
        for name, each in found["outputs"].items()
        if everything or not (name in (VALUE, problem.objective_label) and each == found["fun"])
        if everything or not problem.quantities.is_constant(name)
    }
    if outputs:
        console.say("Outputs")
    for name, each in list(outputs.items())[: None if everything else _MOST_OUTPUTS]:
        interval = verdicts.intervals_of_outputs(found, problem).get(name)
        shown = json.dumps(each, ensure_ascii=False) if everything else estimated(each, interval)
        console.say(f"  {name} = {with_interval(problem.units.after(name, shown), interval)}")
    if len(outputs) > _MOST_OUTPUTS and not everything:
        console.say(f"  and {len(outputs) - _MOST_OUTPUTS} more")


def show_limits(limits: list[Document], problem: Problem) -> None:
    """Show the constraints or, if there are many, those that are broken or nearest to it."""

    def slack(limit: Document) -> tuple[bool, float]:
        share = 1 if limit["room"] is None else limit["room"] / (abs(limit["bound"]) or 1)
        return limit["met"], share

    shown = limits if len(limits) <= _MOST_LIMITS else sorted(limits, key=slack)[:_MOST_LIMITS]
    if limits:
        console.say("Constraints")
    for limit in shown:
        style = None if limit["met"] else "yellow"
        console.say(f"  {verdicts.standing(limit, problem.units)}", style)
    if len(shown) < len(limits):
        console.say(f"  and {len(limits) - len(shown)} more")


def _show_front(front: list[Document], problem: Problem) -> None:
    header, by_index, knee = front_table(
        front, problem, len(front) if len(front) <= _SHORT_FRONT else _PART_OF_A_FRONT
    )
    rows = list(by_index.values())
    first = 1 + len(problem.goals)
    if console.fits(header, rows):
        console.table(header, rows)
    else:  # The table is too wide, so show the settings of the knee or the first point only.
        console.table(header[:first], [row[:first] for row in rows])
        shown = rows[0] if knee is None else by_index[knee]
        console.say(f"\nPoint {shown[0]}" if knee is None else f"\nPoint {knee + 1} (the knee)")
        for name, cell in zip(header[first:], shown[first:], strict=True):
            if cell:
                console.say(f"  {name} = {cell}")
    console.say("\nfront.csv has every point of the front, with its settings.")


def _show_ending(runs: list[Document]) -> None:
    for reason, message in {run["stop_reason"]: run["message"] for run in runs}.items():
        count = sum(run["stop_reason"] == reason for run in runs)
        share = f" in {count} of {len(runs)} runs" if len(runs) > 1 else ""
        console.say(f"Stopped{share}: {MESSAGES[reason] if reason == 'failed' else message}.")
    for cause in dict.fromkeys(cause for run in runs for cause in run["failures"]):
        console.say(f"  failed: {sum(run['failures'].get(cause, 0) for run in runs)} × {cause}")
        details = next(run["failure_details"][cause] for run in runs if cause in run["failures"])
        for sentence in details["shared"] if len(runs) == 1 else ():
            console.say(f"    {sentence}", "yellow")
        for line in details["error"]:
            console.say(f"    | {line}", "dim")
    if old := sum(run["old_failures"] for run in runs):
        console.say(f"  {old:,} of these are old, from the journal; --retry-failed repeats them")


def _time_taken(runs: list[Document]) -> str:
    first = runs[0]
    count = sum(run["N"] for run in runs)
    tries = sum(run["further_tries"] for run in runs)
    made = (
        f"{count:,} evaluation{'s' * (count != 1)}"
        + f" ({tries:,} of them further tries)" * bool(tries)
    )
    seconds = sum(run["T_P"] or run["T_S"] for run in runs)
    each = sum(run["S"] for run in runs) / max(count, 1)
    where = f" on {first['slaves']} slave{'s' * (first['slaves'] > 1)}" * bool(first["slaves"])
    seed = f" with seed {first['seed']}" * (len(runs) == 1)
    line = f"{made}{seed} took {duration(seconds)}{where}"
    line += f"; the objective needs {duration(each)} for one" * bool(count)
    is_too_cheap = first["slaves"] and count and 1000 * each < CHEAP_MILLISECONDS
    return f"{line}, which is too cheap for slaves to pay." if is_too_cheap else f"{line}."
