"""Generated problems, held to a plain enumeration in exact arithmetic."""

import signal
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from tempfile import mkdtemp

import pytest
from hypothesis import assume, given

from bpbopt.report.stored_run import StoredRun
from bpbopt.study.results.verdicts import headline
from tests.support.command import bpbopt
from tests.support.enumeration import enumerated
from tests.support.files import lines
from tests.support.formulas import Name
from tests.support.problem_strategies import PROBLEMS, examples, small_problems
from tests.support.reports import Page
from tests.support.small_problems import SmallProblem, Variable
from tests.support.solving import (
    Claim,
    assert_true,
    close_to,
    solve,
    stored_entry,
    strictly_read,
    write_study,
)

pytestmark = pytest.mark.timeout(300 + PROBLEMS)

TENTHS = Variable(
    "Reals", {"low": 0, "high": 0.4, "step": 0.1}, [Fraction(n, 10) for n in range(5)]
)
#: In plain floats, its first constraint would lose the points (0.1, 0.2) and (0.2, 0.1).
KNOWN = SmallProblem(
    {"a": TENTHS, "b": TENTHS},
    goals=((Name("cost"), "min"), (Name("gain"), "max")),
    constraints=(
        ("<=", ("-", ("+", Name("a"), Name("b")), Fraction(3, 10)), 0),
        (">=", Name("heat"), Fraction(3, 10)),
    ),
    mishaps={"crash": (0.2, ["exception"]), "heat": (0.3, ["inf"]), "cost": (0.2, ["NaN"])},
)


def test_a_result_is_what_the_enumeration_gives():
    endings = {}

    @examples()
    @given(small_problems())
    def check(problem):
        assume(repr(problem) not in endings)
        result, calls = solve(problem)
        assert_true(Claim.of_result(result), problem, calls)
        rows = enumerated(problem)
        for key, listed in zip(calls, result.evaluations, strict=True):
            is_feasible = listed.get("feasible", not listed["failure"])
            state = "failed" if listed["failure"] else "feasible" if is_feasible else "miss"
            assert state == rows[key].state, key
            if len(problem.goals) == 1 and problem.has_default_objective:
                values = rows[key].values
                assert listed["value"] == (close_to(values[0]) if values else None), key
        endings[repr(problem)] = result.stop_reason

    check()
    counts = Counter(endings.values())
    print(f"{len(endings)} distinct problems agreed. Their runs ended as {dict(counts)}.")
    assert counts["exhausted"] > len(endings) / 2


@examples(one_in=3)
@given(small_problems(objectives=(1, 2, 2, 3)))
def test_steps_that_foretell_the_result_lose_nothing(problem):
    result, calls = solve(problem, steps=4)
    # A point that is stopped has no chance to fail, so the count of failures may be lower.
    assert_true(replace(Claim.of_result(result), failures=None), problem, calls)


@examples(one_in=8)
@given(small_problems())
def test_a_run_folder_says_the_same_with_and_without_its_result(problem):
    folder = Path(mkdtemp(dir="."), "run")
    result, calls = solve(problem, run_dir=folder)
    entry = Claim.of_document(stored_entry(folder))
    assert_true(entry, problem, calls)
    assert replace(entry, broken=None) == Claim.of_result(result)
    assert Claim.of_document(StoredRun(folder).answer()).answer == entry.answer
    (folder / "result.json").unlink()
    from_the_journal = Claim.of_document(StoredRun(folder).answer())
    assert_true(from_the_journal, problem, calls)
    assert from_the_journal.answer == entry.answer


@examples(one_in=100, least=2)
@given(small_problems())
def test_the_commands_and_the_report_agree_after_a_kill_and_a_resume(problem):
    result, uninterrupted = solve(problem)
    assume(len(uninterrupted) > 2 and result.x is not None)
    folder = Path(mkdtemp(dir=".")).absolute()
    config = write_study(problem, folder, dies_at=1 + problem.salt % (len(uninterrupted) - 1))
    run, status = folder / "run", 0 if result.feasible else 1
    bpbopt("run", config, "--out", run, status=-signal.SIGKILL)
    printed = bpbopt("resume", run, status=status).stdout
    calls = lines(folder / "calls")
    assert calls == uninterrupted
    entry = stored_entry(run)
    best = strictly_read(bpbopt("best", run, "--json", status=status).stdout)
    for document in (entry, best):
        assert_true(Claim.of_document(document), problem, calls)
    assert replace(Claim.of_document(entry), broken=None) == Claim.of_result(result)
    assert (best["x"], best["outputs"]) == (entry["x"], result.outputs)
    sentence = headline(entry, StoredRun(run).problem)
    page = Page(run).text
    for text in (printed, bpbopt("best", run, status=status).stdout, page):
        assert sentence in " ".join(text.split())
    assert f"\n{len(calls)} evaluation" in page
    assert (f"\n{entry['failed']} failed." in page) == bool(entry["failed"])


def test_the_comparison_fails_for_each_kind_of_falsehood():
    result, calls = solve(KNOWN)
    claim = Claim.of_result(result)
    assert_true(claim, KNOWN, calls)
    falsehoods = {
        "answer": {"answer": next(key for key in calls if key not in claim.front)},
        "fun": {"fun": claim.fun + 1e-9},
        "feasibility": {"feasible": False},
        "front": {"front": dict(list(claim.front.items())[1:])},
        "count of evaluations": {"evaluations": claim.evaluations + 1},
        "count of failures": {"failures": claim.failures + 1},
        "list of broken constraints": {"broken": ["heat >= 0.3"]},
    }
    for words, change in falsehoods.items():
        with pytest.raises(AssertionError, match=f"{words} is wrong"):
            assert_true(replace(claim, **change), KNOWN, calls)


def test_the_comparison_fails_for_a_run_that_loses_points_to_rounding():
    in_floats = {"constraints": ["heat >= 0.3"], "feasible": lambda x: x["a"] + x["b"] - 0.3 <= 0}
    result, calls = solve(KNOWN, **in_floats)
    with pytest.raises(AssertionError, match="the reason to stop is wrong"):
        assert_true(Claim.of_result(result), KNOWN, calls)
