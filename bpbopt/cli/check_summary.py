"""The document of check, as text."""

import json
import shlex
from collections.abc import Iterator
from pathlib import Path

from bpbopt.cli import console
from bpbopt.cli.answer_summary import show_limits, show_outputs, show_point
from bpbopt.cli.experiment_summaries import Document
from bpbopt.problem.coders.ranges import IntegerCoder
from bpbopt.problem.problem import Problem
from bpbopt.study.results.formatting import duration, listed, value

_MOST_FILES = 20


def show_size(document: Document) -> None:
    size = document["points"]
    size = f"{size:,}" if size else f"about 10^{document['log10_points']:.1f}"
    size = size if document["points_are_exact"] else f"at most {size}"
    size = f"{size} points"
    if continuous := document["continuous"]:
        size = f"{continuous:,} of them continuous"
    count = document["variables"]
    console.say(f"The config is valid: {count:,} variable{'s' * (count != 1)}, {size}.")


def trouble_in(document: Document) -> str | None:
    """Return why the check has failed, or None if every evaluation and teardown has worked."""
    if document["failure"]:
        return f"the evaluation failed: {document['failure']}"
    for way in document["other_ways"]:
        if way["failure"]:
            where = json.dumps(way["x"], ensure_ascii=False)
            return f"the evaluation with {_off(way)} failed, at {where}: {way['failure']}"
    return "the teardown failed" if document["teardown_failures"] else None


def _off(way: Document) -> str:
    return f"{', '.join(way['off']) or 'no variable'} off"


def _result(found: Document) -> str:
    if found["failure"]:
        return "a failure"
    return "no value" if found["fun"] is None else value(found["fun"])


def _show_other_ways(document: Document) -> None:
    if document["other_ways"]:
        console.say("It was also tried with other variables switched on and off:")
    for way in document["other_ways"]:
        console.say(f"  with {_off(way)}: {_result(way)}", "yellow" if way["failure"] else None)
    if untried := document["untried_ways"]:
        ways = "way" if untried == 1 else "ways"
        console.say(
            f"To save time, {untried:,} more {ways} of switching variables off went untried."
        )


def _how_variables_were_read(problem: Problem) -> Iterator[str]:
    """Say what a config leaves unsaid: a catalogue's attributes, and a fit's whole numbers."""
    for name, items in problem.codec.catalogues.items():
        told = f"compares them by {listed(items.modelled)}"
        told = told if items.modelled else "knows nothing of them but their labels"
        yield f"{name} has {len(items.labels):,} items, and the search {told}."
    coders = problem.codec.coders
    whole = [name for name in coders if isinstance(coders[name].entry(0), IntegerCoder)]
    if problem.data and whole:
        yield (
            f"Only whole numbers are tried for {listed(whole)}. "
            "For any number in a range, set continuous = true."
        )


def show_check(document: Document, problem: Problem, in_full: bool) -> None:
    show_size(document)
    result = _result(document)
    if document["fun"] is not None and not document["failure"]:
        result = problem.units.after(problem.objective_name, result)
        result = f"{problem.objective_label} = {result}"
    where = "" if document["instance"] is None else f" on {document['instance']}"
    console.say(f"One evaluation{where} gave {result} in {duration(document['seconds'])} at")
    show_point(document["x"], problem)
    for sentence in _how_variables_were_read(problem):
        console.say(sentence)
    if in_full and document["commands"]:
        console.say(f"It ran in {document['folder']}:")
        for arguments in document["commands"]:
            console.say(f"  {shlex.join(arguments)}")
    if document["workdir"]:
        console.say(f"Its files are kept in {document['workdir']}:")
        for path in sorted(Path(document["workdir"]).iterdir())[:_MOST_FILES]:
            console.say(f"  {path}")
    show_outputs(document, problem, everything=in_full)
    show_limits(document["limits"], problem)
    _show_other_ways(document)
    for failure in document["teardown_failures"][:1]:
        console.say(failure, "yellow")
    for note in document["notes"]:
        console.say(note, "yellow")
    if trouble_in(document):
        if document["commands"] and not in_full:
            console.say("To see the commands, and to keep their work folder, add --show.")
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
