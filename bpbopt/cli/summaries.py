"""The documents of run, sweep, speedup and check, as text and tables."""

import json
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bpbopt.cli import console
from bpbopt.experiments.speedup_model import SpeedupModel
from bpbopt.problem.evaluation import VALUE
from bpbopt.problem.problem import Problem
from bpbopt.report.formatting import (
    best_cell,
    best_run,
    bounds,
    duration,
    figure,
    output,
    setting,
    value,
)
from bpbopt.study.summary import CHEAP_MILLISECONDS

Document = dict[str, Any]

_MOST_OUTPUTS = 20
_HEADINGS = {
    "T_S": "T_S (s)",
    "S": "S (s)",
    "A": "A (s)",
    "S1": "S₁ (ms)",
    "A1": "A₁ (ms)",
    "T_P": "T_P (s)",
    "C": "C (s)",
    "C1": "C₁ (ms)",
}


def _figures(row: Document, fields: Sequence[str]) -> list[str]:
    return [figure(row[field]) for field in fields]


def _count(mean: float) -> str:
    return f"{mean:,.0f}"


def _show_point(x: Any) -> None:
    for name, plain in x.items() if isinstance(x, dict) else [("x", x)]:
        console.say(f"  {name} = {setting(plain)}")


def show_runs(document: Document, problem: Problem, emulation: str | None) -> None:
    for row in document["table"]:
        _show_function([r for r in document["runs"] if r["function"] == row["function"]], problem)
    if not (rows := [row for row in document["table"] if row["N"]]):
        return
    serial = ("T_S", "S", "A", "S1", "A1")
    parallel = ("T_P", "C", "C1")
    console.table(
        ["function", "N", *map(_HEADINGS.__getitem__, serial)],
        ([row["function"], _count(row["N"]), *_figures(row, serial)] for row in rows),
    )
    if slaves := rows[0]["slaves"]:
        console.table(
            ["function", "slaves", *map(_HEADINGS.__getitem__, parallel)],
            ([row["function"], str(slaves), *_figures(row, parallel)] for row in rows),
        )
        console.say(f"Start-up took {duration(document['runs'][0]['startup'])}, outside T_P.")
        is_cheap = any(row["S1"] < CHEAP_MILLISECONDS for row in rows) or not any(
            run["notes"] for run in document["runs"]
        )
        if slaves == 1:
            console.say("One slave cannot pay: the condition S₁/C₁ > p/(p − 1) needs p ≥ 2.")
        elif is_cheap and not all(
            SpeedupModel(r["S1"], r["A1"], r["C1"]).pays(slaves) for r in rows
        ):
            console.say("The objective is too cheap for slaves to pay: S₁/C₁ is below p/(p − 1).")
    if emulation:
        console.say(f"These times include an {emulation}.")


def _show_outputs(found: Document, everything: bool = False) -> None:
    outputs = {
        name: each
        for name, each in found["outputs"].items()
        if everything or name != VALUE or each != found["fun"]
    }
    if outputs:
        console.say("outputs:")
    for name, each in list(outputs.items())[: None if everything else _MOST_OUTPUTS]:
        interval = found.get("intervals", {}).get(name)
        confidence = f", 95% interval {bounds(interval)}" if interval else ""
        shown = json.dumps(each, ensure_ascii=False) if everything else output(each)
        console.say(f"  {name} = {shown}{confidence}")
    if len(outputs) > _MOST_OUTPUTS and not everything:
        console.say(f"  and {len(outputs) - _MOST_OUTPUTS} more")
    for constraint in found["broken"]:
        console.say(f"  not met: {constraint}", "yellow")


def _headline(best: Document, count: int, problem: Problem) -> str:
    if best["x"] is None:
        return "no value"
    if not best["feasible"]:
        worth = "" if best["fun"] is None else f" has the value {value(best['fun'], 6)}"
        return f"no feasible point. The nearest miss{worth}"
    if best["fun"] is None:
        return "this point meets all constraints"
    if best["interval"]:
        return f"value {best['fun']:.6g}, 95% interval {bounds(best['interval'])}"
    of_repeats = f" of {count} runs" if count > 1 else ""
    caveat = ", not yet confirmed on fresh seeds" if problem.noisy else ""
    return f"best value{of_repeats} {value(best['fun'])}{caveat}"


def _show_function(runs: list[Document], problem: Problem) -> None:
    best = best_run(runs, problem.maximize) or runs[0]
    headline = _headline(best, len(runs), problem)
    console.say(f"{best['function']}: {headline} (seed {best['seed']})", "bold")
    if best["x"] is not None:
        _show_point(best["x"])
        _show_outputs(best)
    for reason, message in {run["stop_reason"]: run["message"] for run in runs}.items():
        count = sum(run["stop_reason"] == reason for run in runs)
        share = f" in {count} of {len(runs)} runs" if len(runs) > 1 else ""
        console.say(f"  stopped{share}: {reason}" + (f" ({message})" if reason != "failed" else ""))
    for cause in dict.fromkeys(cause for run in runs for cause in run["failures"]):
        console.say(f"  failed: {sum(run['failures'].get(cause, 0) for run in runs)} × {cause}")
    if old := sum(run["old_failures"] for run in runs):
        console.say(f"  {old:,} of these are old, from the journal; --retry-failed repeats them")
    if tries := sum(run["further_tries"] for run in runs):
        console.say(f"  further tries: {tries:,}")


def show_sweep(document: Document) -> None:
    fields = ("T_S", "S", "A")
    for function in dict.fromkeys(row["function"] for row in document["rows"]):
        rows = [row for row in document["rows"] if row["function"] == function]
        best = best_cell(rows, document["maximize"])
        console.table(
            ["function", "K", "R", "value", "N", *map(_HEADINGS.__getitem__, fields), ""],
            (
                [
                    *(function, str(row["K"]), str(row["R"])),
                    *(value(row["fun"], 6), _count(row["N"])),
                    *(
                        *_figures(row, fields),
                        "* best" if row is best and row["fun"] is not None else "",
                    ),
                ]
                for row in rows
            ),
        )
        if best["fun"] is None:
            console.say("No cell has a feasible value in all its repeats.")
            continue
        console.say(f"Best: K = {best['K']}, R = {best['R']}, the fastest with the best value.")
    if document["emulation"]:
        console.say(f"These times include an {document['emulation']}.")


def show_speedup(document: Document) -> None:
    for model in document["models"]:
        key = model["function"], model["K"]
        rows = [row for row in document["rows"] if (row["function"], row["K"]) == key]
        name = key[0] if key[1] is None else f"{key[0]}, K = {key[1]}"
        times = ", ".join(f"{kind}₁ = {figure(model[kind + '1'])} ms" for kind in "SAC")
        console.say(f"{name}: {times}", "bold")
        even = f"from {model['break_even']} slaves" if model["break_even"] else "never"
        console.say(
            f"  r = S₁/C₁ = {figure(model['r'])}; ceiling {figure(model['ceiling'])}; "
            f"break-even: {even}"
        )
        columns = {"predicted": "predicted", "simplified": "rp/(r + p)"}
        if document["backend"]:
            measured = {"seconds": "time (s)", "measured": "measured"}
            if "measured_async" in rows[0]:
                measured |= {"measured": "in batches", "measured_async": "asynchronous"}
            columns = measured | columns
        lines = ([str(row["slaves"]), *_figures(row, list(columns))] for row in rows)
        console.table(["slaves", *columns.values()], lines)
        console.say()
    if document["backend"]:
        emulation = f", with an {document['emulation']}" if document["emulation"] else ""
        console.say(f"Measured on {document['backend']}{emulation}.")


def show_size(document: Document) -> None:
    size = document["points"]
    size = f"{size:,}" if size else f"about 10^{document['log10_points']:.1f}"
    size = size if document["points_are_exact"] else f"at most {size}"
    console.say(f"The config is valid: {document['variables']:,} variables, {size} points.")


def show_check(document: Document, in_full: bool) -> None:
    show_size(document)
    result = "no value" if document["fun"] is None else value(document["fun"])
    result = "a failure" if document["failure"] else result
    console.say(f"{document['function']} gave {result} in {duration(document['seconds'])} at")
    _show_point(document["x"])
    if in_full and document["commands"]:
        console.say(f"It ran in {document['folder']}:")
        for arguments in document["commands"]:
            console.say(f"  {shlex.join(arguments)}")
    if document["workdir"]:
        console.say(f"Its files are kept in {document['workdir']}:")
        for path in sorted(Path(document["workdir"]).iterdir())[:_MOST_OUTPUTS]:
            console.say(f"  {path}")
    _show_outputs(document, everything=in_full)
    if document["failure"]:
        return
    where = f"on {document['slaves']} slaves" if document["slaves"] else "without slaves"
    if document["expected_seconds"] is None:
        hundred_thousand = duration(100_000 * document["seconds"] / max(document["slaves"], 1))
        console.say(f"Expected run time {where}: {hundred_thousand} for each 100,000 evaluations.")
    else:
        count = (
            f"up to {document['evaluations']:,} evaluations, " if document["evaluations"] else ""
        )
        time = duration(document["expected_seconds"])
        console.say(f"Expected run time {where}: {count}about {time} in the objective.")
