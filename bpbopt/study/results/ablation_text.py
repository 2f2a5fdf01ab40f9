"""An ablation in words and as a table, for the terminal and the report alike."""

from collections.abc import Iterator
from typing import Any

from bpbopt._util.texts import shortened
from bpbopt.problem.problem import Problem
from bpbopt.study.results.formatting import bounds, setting, supported

Document = dict[str, Any]
#: The headline names the first step of the path that has at least this share of the gain.
_MOST_OF_THE_GAIN = 0.9
_MOST_NAMED = 6


def _percent(share: float) -> str:
    """Format a share, and never round one that falls short of the whole gain up to 100%."""
    if 0.995 <= share < 1 - 1e-9:
        return f"{min(share, 0.999):.1%}"
    return f"{round(100 * share):,}%"


def _share(step: Document, of: str = "", label: str = "") -> str:
    interval = step["share_interval"]
    doubt = f" ({label}{' to '.join(map(_percent, interval))})" if interval else ""
    return _percent(step["share"]) + of + doubt


def leading_step(ablation: Document) -> Document | None:
    """Return the step that the headline is about, or None if no step has a share of the gain.

    This is the first step before the answer whose share reaches `_MOST_OF_THE_GAIN`. If no step
    does and the budget cut the ablation short, it is the step before the answer with the largest
    positive share. In every other case it is the last step, which is the answer.
    """
    *between, last = ablation["path"]
    between = [step for step in between if (step["share"] or 0) > 0]
    enough = next((step for step in between if step["share"] >= _MOST_OF_THE_GAIN), None)
    if enough is None and between and not ablation["is_complete"]:
        enough = max(between, key=lambda step: step["share"])
    return enough or (None if last["share"] is None else last)


def headline(ablation: Document, gain: str = "the gain") -> str:
    """Return a sentence that says how many of the changes bring most of the gain.

    `gain` is the phrase that stands for the gain in the sentence, such as "the gain" or "it".
    """
    total, path = ablation["changes"], ablation["path"]

    def counted(step: Document, verb: str) -> str:
        count = step["changes"]
        return f"{count:,} of {total:,} change{'s' * (total > 1)} {verb}{'s' * (count == 1)}"

    if not path[-1]["feasible"]:
        return "The answer has now failed or broken a limit, so no share of a gain is claimed."
    if step := leading_step(ablation):
        if len(path) == 1 and total > 1:
            if not ablation["is_complete"]:
                return f"The budget was too short to tell the {total:,} changes apart."
            return f"No usable point was found with only some of the {total:,} changes."
        return f"{counted(step, 'give')} {_share(step, f' of {gain}', '95% interval: ')}."
    if not ablation["start"]["feasible"]:
        trouble = "fails" if ablation["start"]["failed"] else "breaks a limit"
        return f"The start {trouble}, and {counted(path[0], 'mend')} that."
    return "The answer is not shown to beat the start, so no share of a gain is claimed."


def whole_gain(ablation: Document, problem: Problem) -> str | None:
    """Return a sentence that states the gain from the start to the answer, with its interval.

    The gain is stated even if it is not significant. The result is None if the gain is unknown, or
    if the gain is not positive and either the values are exact or the start is infeasible.
    """
    gain, interval = ablation["gain"], ablation["gain_interval"]
    if gain is None or (gain <= 0 and (ablation["is_exact"] or not ablation["start"]["feasible"])):
        return None
    amount = supported(gain, None if ablation["is_exact"] else interval)
    doubt = f" (95% interval: {bounds(interval)})" if interval else ""
    amount = problem.units.after(problem.objective_name, amount)
    return f"The gain from the start to the answer is {amount}{doubt}."


def differences(problem: Problem, old_x: Any, new_x: Any) -> str:
    """Describe how one point differs from another, as in "width 30 → 25"."""
    codec = problem.codec
    old, new = codec.by_name(old_x), codec.by_name(new_x)
    shown = [codec.rounded(old), codec.rounded(new)]
    parts = []
    for name, coder in codec.coders.items():
        if repr(old.get(name)) == repr(new.get(name)):
            continue
        before, after = (each.get(name, "off") for each in shown)
        pairs = [(name, before, after)]
        if coder.is_vector and name in old and name in new and "subset" not in coder.description:
            entries = enumerate(zip(before, after, strict=True))
            changed = [(f"{name}[{i}]", *pair) for i, pair in entries if pair[0] != pair[1]]
            pairs = changed if len(changed) == 1 else pairs
        for label, *values in pairs:
            change = " → ".join(shortened(setting(each)) for each in values)
            parts.append(f"{label} {problem.units.after(name, change)}")
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED:] = [f"and {len(parts) - _MOST_NAMED:,} more"]
    return "; ".join(parts)


def value_of(point: Document) -> str:
    """Format the value of a point, and say so if the point is not usable."""
    if point["failed"] == point["evaluations"]:
        return "failed"
    parts = [] if point["fun"] is None else [supported(point["fun"], point["interval"])]
    parts += ["breaks a limit"] * (not point["feasible"])
    parts += [f"{point['failed']:,} failed"] * bool(point["failed"])
    return ", ".join(parts)


def table(ablation: Document, problem: Problem) -> tuple[list[str], list[list[str]]]:
    """Return the header, and a row for the start and for each step."""
    start, path = ablation["start"], ablation["path"]
    header = ["change", problem.units.heading(problem.objective_name), "share of the gain"]
    header[2] += " (95% interval)" * any(step["share_interval"] for step in path)
    rows = [["the start", value_of(start), ""]]
    for before, step in zip([start, *path], path, strict=False):
        share = "" if step["share"] is None else _share(step)
        rows.append([differences(problem, before["x"], step["x"]), value_of(step), share])
    width = 3 if any(row[2] for row in rows) else 2
    return header[:width], [row[:width] for row in rows]


def remarks(ablation: Document, problem: Problem) -> Iterator[str]:
    """Yield what a reader must know beside the table."""
    path, start = ablation["path"], ablation["start"]
    has_shares = path[-1]["share"] is not None
    if len(path) > 1:
        yield "Each row adds its change to those above it."
    if better := [step for step in path if step["beats_the_answer"]]:
        best = min(better, key=lambda step: problem.sign * step["fun"])
        yield (
            f"The point in the row of {best['variable']} is better than the answer. The run's "
            "answer stays as it is: use that point, or make it the start of a new run."
        )
    if not start["feasible"] and has_shares:
        yield "The start breaks a limit, so the first step has the changes that mend that."
    if ablation["is_beaten_on_the_test"] is False and has_shares:
        yield "The run's test instances did not confirm the gain, so it may not hold beyond these."
    is_unexplored = len(path) == 1 and not has_shares and start["feasible"]
    if not ablation["is_complete"]:
        yield (
            "The budget was too short to try every change at every step, so a better order may "
            "exist. A larger --max-evals tries more."
        )
    elif not is_unexplored and any(step["variables"][1:] for step in path):
        yield (
            "Changes share a row if the point between them breaks a constraint, fails, or is not "
            "shown to keep the limits."
        )
    count = start["evaluations"]
    if not problem.is_repeatable:
        yield f"Each value rests on {count:,} paired trials that had no part in choosing the order."
    elif problem.instances and ablation["is_exact"]:
        yield (
            f"The values are exact for all {count:,} instances. An interval shows how much a "
            "figure depends on the choice of instances."
        )
    elif problem.instances:
        yield f"Each value rests on {count:,} of the {problem.instance_count:,} instances."
