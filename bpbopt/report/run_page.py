"""What the page of a run or a sheet shows, section by section."""

from typing import Any

import numpy as np

from bpbopt.report import ablation, first_screen
from bpbopt.report.alternatives import alternatives
from bpbopt.report.importance import ObjectiveModel
from bpbopt.report.plots import (
    curves,
    fits,
    front,
    limits,
    model,
    progress,
    race,
    timeline,
    variables,
)
from bpbopt.report.progress import Progress
from bpbopt.report.rows import Rows, State
from bpbopt.report.sheet_screen import describe_sheet
from bpbopt.report.stored_run import StoredRun
from bpbopt.report.stored_sheet import StoredSheet
from bpbopt.study.engine.stop_rules import MESSAGES
from bpbopt.study.results import verdicts
from bpbopt.study.results.front_table import front_table, objectives_of

_MOST_OF_A_FRONT, _MOST_MODELS = 300, 3


def describe_run(
    run: StoredRun, models: dict[str, ObjectiveModel], state: Progress | None
) -> dict[str, Any]:
    """Return the texts, tables and plots that fill the template of a run's report, by name.

    `models` may have been fitted to an earlier state of the run, since they are slow to fit.
    """
    problem, evaluations, best = run.problem, run.evaluations, run.answer()
    made = ~evaluations.are_imported
    listed = Rows(run)
    # In a race, plots show each point once, with all of its repeats taken together.
    rows = Rows(run, by_point=True) if problem.is_raced else listed
    has_values = not np.isnan(rows.values).all()
    leading = next((each.importance for each in models.values()), None)
    panels = variables.ranked_panels(run, list(leading.parts if leading else ()))
    panels = panels if has_values else []
    members = best.get("front")
    return {
        "run": run,
        "best": best,
        "sheet": describe_sheet(run) if isinstance(run, StoredSheet) else None,
        "headline": _headline(run, best),
        "gain": verdicts.gain_in_brief(best, problem),
        "settings": first_screen.setting_rows(run),
        "of_settings": verdicts.intervals_of_settings(best, problem),
        "of_outputs": verdicts.intervals_of_outputs(best, problem),
        "most_settings": first_screen.MOST_SETTINGS,
        "next_steps": list(first_screen.next_steps(run, best, state)) if state else [],
        "ablation": ablation.section_of(run),
        "has_been_ablated": ablation.has_been_ablated(run),
        "endings": MESSAGES,
        "verdicts": list(verdicts.verdicts(best, problem)),
        "of_repeats": verdicts.of_repeats(run.runs, problem) if len(run.runs) > 1 else None,
        "imported": len(made) + len(evaluations.informing) - evaluations.made,
        "listed": listed,
        "tables": {each.name: each.table() for each in dict.fromkeys([listed, rows])},
        "states": {State(state).name.lower() for state in np.unique(rows.states)},
        "has_start": bool(rows.is_start.any()),
        "front": _front(run, rows, members) if members else None,
        "convergence": []
        if members or problem.is_raced or (len(rows) and not has_values)
        else progress.convergence_plots(run, rows),
        "estimates": race.estimates_plots(run, rows)
        if problem.is_raced and has_values and not members
        else [],
        "fits": fits.fit_plots(run),
        "curves": curves.curves_plots(run, listed),
        "by_instance": race.by_instance(run, best),
        "limits": limits.limit_history(run, rows),
        "importance": {name: each.importance for name, each in models.items()},
        "panels": [
            variables.panel_plot(run, rows, panel)
            for panel in variables.with_attributes(run, panels, leading)
        ],
        "parallel": variables.parallel_plot(run, rows, panels) if len(panels) > 1 else None,
        "models": _model_plots(run, rows, models) if has_values else [],
        "alternatives": [] if problem.is_trade_off else alternatives(run, best),
        "regions": progress.regions_plots(run) if run.iterations else [],
        "timeline": timeline.timeline_plot(evaluations, listed),
        "times": _times(run),
        "seconds": np.percentile(evaluations.seconds[made], (50, 100)) if made.any() else None,
    }


def _model_plots(
    run: StoredRun, rows: Rows, models: dict[str, ObjectiveModel]
) -> list[dict[str, Any]]:
    sections = []
    for index, name in enumerate(list(run.problem.directions)[:_MOST_MODELS]):
        if (each := models.get(name)) and (fit := model.fit_plot(run, rows, each, index)):
            panels = variables.ranked_panels(run, list(each.importance.parts))
            slices = model.slice_plots(run, rows, each, index, panels)
            sections.append(
                {"name": name, "fit": fit, "slices": slices, "is_trusted": each.is_trusted}
            )
    return sections


def _headline(run: StoredRun, best: dict[str, Any]) -> str:
    """Fall back on the history, which is all that a running test function has."""
    bests = np.array([history["best"][-1] for history in run.iterations.values()] or [np.nan])
    latest = (np.fmax if run.maximize else np.fmin).reduce(bests)
    if best["x"] is None and not np.isnan(latest):
        return f"Best value so far: {latest:.10g}"
    return verdicts.headline(best, run.problem)


def _front(run: StoredRun, rows: Rows, members: list[dict[str, Any]]) -> dict[str, Any]:
    objectives = objectives_of(members, run.problem)
    header, cells, knee = front_table(members, run.problem, _MOST_OF_A_FRONT)
    shown = list(cells)
    named = [run.codec.by_name(members[row]["x"]) for row in shown]
    found = np.array([next(iter(rows.marks_at(x).nonzero()[0]), -1) for x in named])
    return {
        "size": len(members),
        "header": header,
        "rows": cells,
        "highlights": front_table(members, run.problem, len(run.problem.goals) + 1).rows,
        "knee": knee,
        "plots": front.front_plots(run, rows, objectives[shown], found),
        "hypervolume": front.hypervolume_plot(run, rows, objectives),
    }


def _times(run: StoredRun) -> dict[str, float]:
    """Split the wall time by its use, as in T_P = S/p + A + C."""
    if not run.runs:
        return {"evaluating, summed over the slaves": float(run.evaluations.seconds.sum())}
    return {
        "evaluating": sum(r["S"] / max(r["slaves"], 1) for r in run.runs),
        "choosing points": sum(r["A"] for r in run.runs),
        "sending and waiting": sum(max(r["C"] or 0, 0) for r in run.runs),
        "start-up": sum(r["startup"] for r in run.runs),
    }
