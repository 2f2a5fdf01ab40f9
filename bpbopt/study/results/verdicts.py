"""What an answer means, in sentences for the terminal and the report alike."""

from collections.abc import Iterator, Sequence
from math import isclose, isinf
from statistics import median
from typing import Any

from bpbopt._util.texts import first_few
from bpbopt.problem.expressions.syntax import shown_name
from bpbopt.problem.problem import Problem
from bpbopt.problem.units import Units
from bpbopt.study.results.formatting import bounds, listed, supported, value

#: This is an entry of `runs` in result.json. One of format 1 lacks the newer keys.
Entry = dict[str, Any]

_NO_UNITS = Units()
_AGGREGATES = {
    "mean": "mean",
    "median": "median",
    "geomean": "geometric mean",
    "worst": "worst case",
}


def headline(best: Entry, problem: Problem) -> str:
    name = problem.objective_label
    if best["x"] is None:
        return "No evaluation has given a value"
    if not best["feasible"]:
        worth = "" if best["fun"] is None else f" has {name} = {_amount(problem, best['fun'])}"
        broken = [limit for limit in best.get("limits") or () if not limit["met"]]
        if broken and all(map(_is_within_the_noise, broken)):
            return f"No point is shown to be feasible. The likeliest{worth}"
        return f"No feasible point. The nearest miss{worth}"
    if problem.is_trade_off:
        count = len(best["front"])
        goals = " against ".join(map(shown_name, problem.directions))
        return f"A front of {count:,} point{'s' * (count != 1)}: {goals}"
    if best["fun"] is None:
        return "This point meets all constraints"
    label = f"Best {name}"
    if is_unproven(best, problem):
        gain = best["start"].get("gain")
        verdict = "No better than" if gain is not None and gain <= 0 else "Not shown to beat"
        label = f"{verdict} the start. The answer's {name}"
    return f"{label}: {_the_value(best, problem)}"


def _the_value(best: Entry, problem: Problem) -> str:
    """Return the answer's value with its unit, and its interval or a caveat."""
    if interval := best.get("interval"):
        return f"{_amount(problem, best['fun'], interval)}, 95% interval {bounds(interval)}"
    is_confirmed = (best.get("evidence") or {}).get("is_confirmed")
    caveat = ", not yet confirmed on fresh seeds" if problem.noisy and not is_confirmed else ""
    digits = 3 if problem.is_timed else 6 if problem.is_raced else 7
    return problem.units.after(problem.objective_name, value(best["fun"], digits)) + caveat


def _amount(problem: Problem, number: float, interval: Sequence[float] | None = None) -> str:
    """Format a value of the objective, or a difference of two, with its unit."""
    return problem.units.after(problem.objective_name, supported(number, interval))


def is_unproven(best: Entry, problem: Problem) -> bool:
    """Tell whether there is a start that may serve, which the answer is not shown to beat."""
    start = best.get("start")
    if not start or problem.is_trade_off or not best["feasible"] or best["fun"] is None:
        return False
    if not (start["feasible"] or start.get("may_be_feasible")) or start["fun"] is None:
        return False
    is_exactly_better = not problem.noisy and problem.sign * (start["fun"] - best["fun"]) > 0
    return not start.get("is_beaten", is_exactly_better)  # An older format has no `is_beaten`.


def gain_in_brief(best: Entry, problem: Problem) -> tuple[str, str] | None:
    """Return a proven gain in a few words, and the rest of its sentence with any interval.

    With test instances it is the gain on those, which played no part in choosing the answer.
    """
    found, than = best.get("start") or {}, "than the start"
    if problem.is_trade_off or not (found.get("feasible") and found.get("is_beaten")):
        return None
    was, now = found["fun"], found.get("answer", best["fun"])
    if test := best.get("test"):
        found, was, now = test, test.get("start"), test.get("answer", test["fun"])
        than += " on the test instances"
    gain, interval = found.get("gain") or 0, found.get("gain_interval")
    if gain <= 0 or not found.get("is_beaten"):
        return None
    amount, doubt = _amount(problem, gain, interval), bounds(interval) if interval else ""
    # A percentage would mislead if the value has crossed zero, as a profit or a logarithm may.
    shares = [_percent(each, was) for each in (gain, *(interval or ()))]
    if was * now >= 0 and all(shares):
        amount, doubt = str(shares[0]), " to ".join(map(str, shares[1:]))
    return f"{amount} better", than + f", 95% interval {doubt}" * bool(doubt)


def intervals_of_settings(best: Entry, problem: Problem) -> dict[str, Any]:
    """Return the answer's `intervals` if they belong to the parameters of a fit."""
    return {} if problem.is_raced else best.get("intervals", {})


def intervals_of_outputs(best: Entry, problem: Problem) -> dict[str, Any]:
    """Return the answer's `intervals` if they belong to noisy outputs."""
    return best.get("intervals", {}) if problem.is_raced else {}


def _is_within_the_noise(limit: dict[str, Any]) -> bool:
    """Tell whether a limit counts as not met although its mean has room."""
    return not limit["met"] and (limit["room"] or 0) > 0


def nearness(limit: dict[str, Any], units: Units = _NO_UNITS) -> str:
    if not limit.get("applies", True):
        return "does not apply"
    if not limit.get("known", True):
        return "undecided, since it has no value here"
    if limit["room"] is None:
        return "met" if limit["met"] else "not met"
    room = abs(limit["room"])
    verdict = "met" if limit["met"] else "not met"
    if isinf(room):
        return f"{verdict}: {value(limit['value'], 6)} against {value(limit['bound'], 6)}"
    if not room:
        return f"{verdict}, exactly at the limit"
    unit = f" {units.of_limit(limit['constraint'])}".rstrip()
    # A percentage of a percentage would confuse.
    amount = value(room, 3) + unit + _as_a_share(room, limit["bound"]) * (unit != " %")
    level = value(limit["value"], 6) + unit
    level += "" if limit.get("entry") is None else f" in entry [{limit['entry']}]"
    if _is_within_the_noise(limit):
        return f"not shown to be met: {level} has {amount} to spare, which noise can explain"
    if not limit["met"]:
        return f"not met: {level} misses by {amount}"
    return f"met: {level}, with {amount} to spare"


def standing(limit: dict[str, Any], units: Units = _NO_UNITS) -> str:
    """Return the constraint with its `nearness`, as a sentence."""
    verb = " is" if limit.get("applies", True) else ""
    return f"{limit['constraint']}{verb} {nearness(limit, units)}"


def _percent(part: float, whole: float) -> str | None:
    if not whole or not part < 1000 * abs(whole):
        return None
    percent = 100 * (part / abs(whole))
    if 99.5 <= percent < 100:  # It must not read as all of it.
        return "over 99%"
    return f"{percent:.0f}%" if percent >= 10 else f"{percent:.2g}%"


def _as_a_share(part: float, whole: float) -> str:
    percent = _percent(part, whole)
    return f" ({percent})" if percent else ""


def verdicts(best: Entry, problem: Problem) -> Iterator[str]:
    """Say how much better the answer is, whether it is good enough, and whether to go on."""
    has_value = best["fun"] is not None and best["feasible"] and not problem.is_trade_off
    if best.get("evidence"):
        yield from _evidence(best, problem)
    if has_value and (start := best.get("start")):
        yield _against_the_start(best, start, problem)
    if intervals_of_settings(best, problem):
        yield "The parameters' intervals assume a right model, and independent errors in the data."
    if names := best.get("undetermined"):
        yield _of_undetermined(names)
    if best.get("front") and "is_on_the_front" in (start := best.get("start") or {}):
        yield _start_of_a_trade_off(start)
    if best.get("test") and best["fun"] is not None and not problem.is_trade_off:
        yield from _on_the_test(best["test"], problem)
    if best.get("target") is not None:
        target = value(best["target"])
        gap = problem.sign * (best["fun"] - best["target"]) if has_value else None
        if gap is None or gap > 0:
            yield f"The target of {target} was missed{f' by {value(gap, 6)}' if gap else ''}."
        else:
            is_late = problem.is_raced and best.get("stop_reason") != "target"
            late = ", though too late to stop early" * is_late
            yield f"The answer meets the target of {target}{late}."
    if best.get("improved_at") is not None and best["feasible"] and best["fun"] is not None:
        yield _last_improvement(best, problem)
    if savings := best.get("steps"):
        yield from (
            _of_stopping(savings) if savings["stopped"] else ["No evaluation was stopped early."]
        )
    if capped := best.get("capped"):
        yield f"{capped:,} of {best['N']:,} evaluations were capped, as too slow to win."
    yield from of_related(best.get("related") or ())
    if chance := best.get("chance_to_improve"):
        gain = "add to the front" if problem.is_trade_off else "find a better point"
        percent = _rounded(chance)
        yield f"The chance that as many evaluations again would {gain} is about {percent}%."
    elif chance == 0 and has_value and best.get("stop_reason") not in ("exhausted", None):
        yield "Every point that could be better has been tried, so more evaluations cannot gain."


def _of_undetermined(names: Sequence[str]) -> str:
    how = "other values of it" if len(names) == 1 else "other values of them, alone or together,"
    return f"The data leave {listed(names)} undetermined: {how} fit about as well."


def of_related(entries: Sequence[dict[str, Any]]) -> Iterator[str]:
    findings = {
        True: "helped, by foretelling these results",
        False: "did not help",
        None: "cannot be judged yet",
    }
    by_weight = sorted(entries, key=lambda entry: -entry["weight"])
    for helped, finding in findings.items():
        if names := [entry["name"] for entry in by_weight if entry["helped"] is helped]:
            yield f"Related: {listed(names)} {finding}."


def _evidence(best: Entry, problem: Problem) -> Iterator[str]:
    """Say what the value of a race's answer rests on, and how often the answer fails."""
    evidence, how = best["evidence"], _AGGREGATES[problem.pooling.aggregate]
    count, met = evidence["evaluations"], evidence["instances"]
    every = problem.instances.count if problem.instances else 0
    if problem.is_trade_off:
        doubtful = sum(not each["evidence"]["is_confirmed"] for each in best.get("front") or ())
        basis = "on fresh seeds" if problem.noisy else f"on all {every:,} instances"
        if best.get("front"):
            yield f"Each value is a {how}. " + (
                f"{doubtful:,} of the points are estimates, not yet measured {basis}."
                if doubtful
                else f"Each point was measured {basis}."
            )
    elif best["fun"] is not None and met < every:
        yield f"That is an estimate of the {how}, from {met:,} of the {every:,} instances."
    elif best["fun"] is not None and not problem.noisy:
        yield f"That is the {how} over all {every:,} instances."
    elif best["fun"] is not None and evidence["is_confirmed"]:
        yield f"That is the {how} of {count:,} evaluations that played no part in choosing it."
    every, failed = evidence.get("all_evaluations", count), evidence["failed"]
    if all_failed := evidence.get("all_failed", failed):
        who = "The first point" if problem.is_trade_off else "This point"
        among = f"in {failed:,} of {count:,} evaluations, {_of_failures(problem)}"
        if every == count:
            yield f"{who} failed {among}."
        else:
            share = all_failed / every
            yield f"{who} failed in {all_failed:,} of {every:,} evaluations in all ({share:.0%})."
            yield from [f"Among those that its value rests on, it failed {among}."] * bool(failed)


def _of_failures(problem: Problem) -> str:
    if problem.failure_value is None:
        return "which its value leaves out"
    return f"each counted as {value(problem.failure_value, 6)}"


def _start_of_a_trade_off(start: dict[str, Any]) -> str:
    if start["is_on_the_front"]:
        return "The starting point is on the front."
    if start["is_beaten"]:
        return "A point of the front beats the starting point, and is worse in no objective."
    return "The starting point is not on the front, but no point is shown to dominate it."


def _against_the_start(best: Entry, start: dict[str, Any], problem: Problem) -> str:
    if start["fun"] is None:
        return "The starting point broke a limit, and gave no value."
    fun, doubt = best["fun"], start.get("gain_interval") or best.get("interval")
    was = _amount(problem, start["fun"], doubt)
    if not start["feasible"] and not start.get("may_be_feasible"):
        return f"The starting point had {was}, but broke a limit."
    gain = start.get("gain", problem.sign * (start["fun"] - fun))
    had, opening = f"the starting point, which had {was}", "That is"
    if problem.is_raced and (pairs := start.get("pairs")):
        same = "seed" if problem.noisy else "instance"
        theirs = start.get("answer", fun)
        if (
            pairs < best["evidence"]["evaluations"]
            or start["failed"]
            or not isclose(theirs or 0, fun)
        ):
            shown = "no value" if theirs is None else _amount(problem, theirs, doubt)
            shared = f"the {pairs:,} {same}s" if pairs > 1 else f"the one {same}"
            opening = f"On {shared} where both were measured alike it has {shown}, which is"
        elif problem.noisy or pairs < problem.instance_count:
            had += f" on the same {same}s"
        had += f" and failed in {start['failed']:,} of {pairs:,}" * bool(start["failed"])
    if gain is None or (problem.noisy and "is_beaten" not in start):  # That is an older format.
        return f"It has not been measured under the same conditions as {had}."
    sentence = f"{opening} {_gain(start | {'gain': gain}, start['fun'], had, problem)}."
    if gain < 0 and 2 * start.get("pairs_won", 0) > start.get("pairs", 0):
        won = f"{start['pairs_won']:,} of the {start['pairs']:,} seeds"
        sentence += f" But it was better on {won}, so a few bad trials decide that."
    return sentence


def _gain(found: dict[str, Any], level: float, other: str, problem: Problem) -> str:
    """Claim a gain only where it `is_beaten`."""
    gain, interval = found["gain"], found.get("gain_interval")
    doubt = f" (95% interval of the gain: {bounds(interval)})" if interval and any(interval) else ""
    if gain <= 0:
        return f"no better than {other}{doubt}"
    if not found.get("is_beaten", True):
        return f"not shown to be better than {other}{doubt}"
    return (
        f"{_amount(problem, gain, interval)}{_as_a_share(gain, level)} better than {other}{doubt}"
    )


def _on_the_test(test: dict[str, Any], problem: Problem) -> Iterator[str]:
    count = test["evaluations"]
    where = f"On the {count:,} test instances" if count > 1 else "On the test instance"
    if test["fun"] is None:
        yield f"{where} it gave no value."
        return
    sentence = f"{where} it has {_amount(problem, test['fun'], test.get('interval'))}"
    if not test["feasible"]:
        sentence += ", and breaks a limit"
    elif test.get("gain") is not None:
        other = f"the start's {_amount(problem, test['start'], test.get('interval'))}"
        if test.get("pairs", count) < count or not isclose(test.get("answer") or 0, test["fun"]):
            theirs = value(test.get("answer", test["fun"]), 6)
            sentence += f". Where both were measured alike it has {theirs}" * ("pairs" in test)
        sentence += f", which is {_gain(test, test['start'], other, problem)}"
    elif test.get("pairs") == 0:
        sentence += ". The start ran there under other conditions, so the two are not compared"
    yield f"{sentence}."
    if test["failed"]:
        yield f"It failed on {test['failed']:,} of them, {_of_failures(problem)}."


def _rounded(chance: float) -> int:
    """Return a percentage in steps of 5, which never claims certainty."""
    return min(max(5 * round(20 * chance), 5), 95)


def _of_stopping(savings: dict[str, Any]) -> Iterator[str]:
    count, saved, chance = savings["stopped"], savings["saved"], savings["chance_of_no_lost_winner"]
    stopped = f"{count:,} evaluations were" if count > 1 else "One evaluation was"
    whole = savings["work"] + saved
    gain = f"{saved / whole:.0%} of the work" if saved >= 0 else "no work"
    yield f"{stopped} stopped early, which saved {gain}."
    if chance is None:
        yield "A point that was stopped may have been heading for a better value."
    elif chance < 1:
        # A chance of 1 is not shown. It arises if all the stopped curves had diverged.
        percent = _rounded(chance)
        yield (
            f"In our tests on real curves, about {percent}% of the runs that stopped this many "
            "stopped none that would have won."
        )


def _last_improvement(best: Entry, problem: Problem) -> str:
    what = "front" if problem.is_trade_off else "best"
    at, count = best["improved_at"], best["N"] - best.get("further_tries", 0)
    if not count:
        return "The answer is one of the imported results."
    if not at:
        return f"None of the {count:,} new evaluations has improved on the imported results."
    if gain := best.get("late_gain"):
        amount = problem.units.after(problem.objective_name, value(gain, 2))
        share = _as_a_share(gain, abs(best["fun"] + problem.sign * gain))
        return f"The last {count // 4:,} of {count:,} evaluations gained {amount}{share}."
    return f"The {what} last improved at evaluation {at:,} of {count:,}."


def of_repeats(runs: list[Entry], problem: Problem) -> str:
    """List each seed's value or, if there are many, give the median and range."""
    if problem.is_trade_off:
        sizes = sorted(len(run["front"]) for run in runs)
        return (
            f"It joins the fronts of {len(runs)} seeds, with {sizes[0]} to {sizes[-1]} points each."
        )
    valued = [run["fun"] for run in runs if run["fun"] is not None and run.get("feasible", True)]
    if len(runs) <= 8 or not valued:
        each = [f"{run['seed']}: {_outcome(run)}" for run in runs]
        return f"By seed, {first_few(each, 8)}."
    lacking = f"; {len(runs) - len(valued)} found no feasible point" * (len(valued) < len(runs))
    extent = f"from {value(min(valued), 6)} to {value(max(valued), 6)}"
    return f"Over {len(runs)} seeds the median is {value(median(valued), 6)}, {extent}{lacking}."


def _outcome(run: Entry) -> str:
    if run["x"] is None or not run.get("feasible", True):
        return "nothing feasible"
    return "feasible" if run["fun"] is None else value(run["fun"], 6)
