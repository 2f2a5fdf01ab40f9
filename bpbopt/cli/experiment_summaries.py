"""The paper's timing table, and the documents of sweep and speedup, as text."""

from collections.abc import Sequence
from typing import Any

from bpbopt.cli import console
from bpbopt.experiments.speedup_model import SpeedupModel
from bpbopt.study.results.formatting import best_cell, duration, figure, value
from bpbopt.study.results.summary import CHEAP_MILLISECONDS

Document = dict[str, Any]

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


def show_timing_table(document: Document, emulation: str | None) -> None:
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
                    *(value(row["fun"], 6), _count(row["N"]), *_figures(row, fields)),
                    "* best" if row is best and row["fun"] is not None else "",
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
