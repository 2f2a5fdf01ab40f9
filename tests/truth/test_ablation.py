"""Ablation, held to a plain enumeration, and to noisy problems whose true shares are known."""

import random
import runpy
from collections import Counter
from itertools import combinations, product
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest
from hypothesis import assume, given

import bpbopt
from bpbopt.study.actions.ablation.bench import bench_in
from bpbopt.study.actions.ablation.changes import Changes
from bpbopt.study.actions.ablation.path import ablate
from bpbopt.study.actions.ablation.trials import Trials
from bpbopt.study.results import ablation_text
from bpbopt.study.setup.definition import define_study
from tests.support.enumeration import answers_of, enumerated
from tests.support.files import ROOT, journal
from tests.support.problem_strategies import PROBLEMS, examples, small_problems
from tests.support.small_problems import key_of, plain

SHARES = runpy.run_path(str(ROOT / "benchmarks" / "shares.py"))
SWITCHES = {name: bpbopt.Integers(0, 1) for name in "abcdef"}
OFF, ON = (dict.fromkeys(SWITCHES, value) for value in (0, 1))


def ablated(f, variables, start, answer, max_evals=1000, **settings):
    """Return the ablation between two points, and the lines that it has journalled."""
    study = define_study(variables, {"python": f, "seed": 1, **settings})
    problem, folder = study.problem, Path(mkdtemp(dir="."))
    changes = Changes(problem, *map(problem.codec.encode, (start, answer)))
    with bench_in(folder, study, None) as bench:
        found = ablate(problem, changes, Trials(problem, 1, bench.evaluate, max_evals), True)
    return found, journal(folder)


def greedy_paths(rows, sign, start, answer):
    """Yield each greedy path through the enumerated rows, of which ties make several.

    A path ends early, with None, where no next point is feasible.
    """
    changed = [n for n in start if n in answer and key_of(start[n]) != key_of(answer[n])]

    def row_after(made):
        values = answer | start | {name: answer[name] for name in made}
        alike = (r for r in rows if all(n in values and values[n] == v for n, v in r.x.items()))
        return next(alike, None)

    def onward(made):
        rest = [name for name in changed if name not in made]
        here = row_after(made)
        groups = [set(g) for size in range(len(rest)) for g in combinations(rest, size + 1)]
        allowed = [g for g in groups if row_after(made | g) not in (None, here)]
        smallest = [g for g in allowed if not any(other < g for other in allowed)]
        usable = [(g, row) for g in smallest if (row := row_after(made | g)).state == "feasible"]
        if not usable:
            yield [None] if rest else []
        best = min((sign * row.values[0] for _, row in usable), default=None)
        for group, row in usable:
            if sign * row.values[0] == best:
                yield from ([key_of(row.x), *later] for later in onward(made | group))

    return onward(set())


@pytest.mark.timeout(300 + PROBLEMS)
def test_the_path_is_the_greedy_one_of_the_enumeration():
    lengths = Counter()

    @examples()
    @given(small_problems(objectives=(1,)))
    def check(problem):
        rows = enumerated(problem)
        answers = [rows[key] for key in sorted(answers_of(problem, rows))]
        assume(answers and answers[0].state == "feasible" and len(rows) > 1)
        answer, sign = answers[0], -1 if problem.goals[0][1] == "max" else 1
        others = [row for row in rows.values() if row is not answer]
        random.Random(problem.salt).shuffle(others)
        start = max(others, key=lambda row: sum(answer.x.get(n) != v for n, v in row.x.items()))
        variables = {name: each.for_python() for name, each in problem.variables.items()}
        found, lines = ablated(
            problem, variables, plain(start.x), plain(answer.x), **problem.statement()
        )
        keys = [key_of(line["x"]) for line in lines]
        assert len(set(keys)) == len(keys)
        assert set(keys) <= rows.keys()
        path = [key_of(step["x"]) for step in found["path"]]
        assert path[-1] == key_of(answer.x)
        gain = start.values and start.values[0] - answer.values[0]
        for key, step in zip(path, found["path"], strict=True):
            assert rows[key].state == "feasible"
            assert step["fun"] == pytest.approx(float(rows[key].values[0]))
            if gain and sign * gain > 0:
                share = (start.values[0] - rows[key].values[0]) / gain
                assert step["share"] == pytest.approx(float(share), abs=1e-5)
            elif gain != 0:  # Rounding may make a gain of an exact tie.
                assert step["share"] is None
        if "[" not in found["path"][0]["variable"]:
            truths = list(greedy_paths(list(rows.values()), sign, start.x, answer.x))
            assert any(
                t == path or (t[-1] is None and t[:-1] == path[: len(t) - 1]) for t in truths
            )
            lengths[len(path)] += 1

    check()
    assert lengths.total() > lengths[1]


@pytest.mark.parametrize("seed", range(10))
def test_a_long_path_is_the_greedy_one(seed):
    rng = np.random.default_rng(seed)
    table = {bits: rng.random() + 0.3 * sum(bits) for bits in product((0, 1), repeat=6)}
    hot = {bits for bits in table if sum(bits) < 4 and rng.random() < 0.15}
    table[(1,) * 6] = 9.0

    def f(x):
        bits = tuple(x.values())
        return {"value": table[bits], "heat": int(bits in hot)}

    found, _ = ablated(f, SWITCHES, OFF, ON, maximize=True, constraints=["heat <= 0"])
    bits = (0,) * 6
    for step in found["path"]:
        ahead = [(*bits[:i], 1, *bits[i + 1 :]) for i in range(6) if not bits[i]]
        bits = max(set(ahead) - hot, key=table.get)
        assert tuple(step["x"].values()) == bits
    assert len(found["path"]) == 6


def weighted(x):
    return 100.0 - x["a"] - 2 * x["b"] - 60 * x["c"] - 3 * x["d"] - 30 * x["e"] - 4 * x["f"]


@pytest.mark.parametrize("max_evals", [2, 3, 8, 9, 12, 21, 22])
def test_a_short_budget_is_kept_and_gives_a_part_of_the_path(max_evals):
    found, lines = ablated(weighted, SWITCHES, OFF, ON, max_evals)
    assert len(lines) == found["evaluations"] <= max_evals
    assert found["is_complete"] == (max_evals == 22)
    assert all(step["share"] == (100 - weighted(step["x"])) / 100 for step in found["path"])
    if max_evals >= 9:
        assert ablation_text.headline(found) == "2 of 6 changes give 90% of the gain."


def test_variables_that_a_constraint_ties_together_make_one_step():
    variables = dict.fromkeys("abcd", bpbopt.Reals(0, 1))
    start, answer = {"a": 0.1, "b": 0.2, "c": 0.7, "d": 0}, {"a": 0.5, "b": 0.3, "c": 0.2, "d": 1}
    found, lines = ablated(
        lambda x: -10 * x["a"] - x["d"], variables, start, answer, constraints=["a + b + c == 1"]
    )
    assert [step["variables"] for step in found["path"]] == [["a", "b", "c"], ["d"]]
    assert all(sum(line["x"][n] for n in "abc") == pytest.approx(1) for line in lines)


@pytest.mark.parametrize(("total", "steps"), [(None, ["v[2]", "v[0]"]), (3, ["v"])])
def test_a_lone_vector_is_split_if_its_entries_can_change_alone(total, steps):
    variables = {"v": bpbopt.Integers(0, 3, 3, total=total)}
    start, answer = {"v": [2, 1, 0]}, {"v": [0, 1, 2]}
    found, _ = ablated(lambda x: x["v"][0] - 5.0 * x["v"][2], variables, start, answer)
    assert [step["variable"] for step in found["path"]] == steps


def test_a_start_that_breaks_a_limit_is_mended_by_the_first_step():
    def f(x):
        return {"value": sum(x.values()), "stress": 9 - 4 * x["b"] - 3 * x["e"]}

    found, _ = ablated(f, SWITCHES, OFF, ON, constraints=["stress <= 2"])
    assert found["path"][0]["variables"] == ["b", "e"]
    assert found["path"][0]["beats_the_answer"]
    assert {step["share"] for step in found["path"]} == {None}
    headline = ablation_text.headline(found)
    assert headline == "The start breaks a limit, and 2 of 6 changes mend that."


def test_a_point_that_keeps_the_limits_but_gives_no_value_is_no_step():
    def f(x):
        return {"heat": 0} | ({} if sum(x.values()) == 1 else {"value": weighted(x)})

    found, _ = ablated(f, SWITCHES, OFF, ON, constraints=["heat <= 0"])
    assert [step["changes"] for step in found["path"]] == [2, 3, 4, 5, 6]


def test_a_step_that_is_not_shown_to_keep_a_noisy_limit_is_left_out():
    def f(x, seed):
        heat = 0.3 if x["c"] and not x["e"] else -5
        return {"value": weighted(x), "heat": np.random.default_rng(seed).normal(heat)}

    for max_evals in (60, 100, 200):
        found, _ = ablated(f, SWITCHES, OFF, ON, max_evals, noisy=True, constraints=["heat <= 0"])
        assert all(step["x"]["e"] for step in found["path"] if step["x"]["c"])


@pytest.mark.parametrize(("max_evals", "is_exact"), [(1000, True), (250, True), (120, False)])
def test_instances_are_paired_and_a_sample_of_them_is_fresh(max_evals, is_exact):
    def f(x, instance):
        return weighted(x) * (1 + instance) + x["a"] * (instance % 3)

    found, lines = ablated(f, SWITCHES, OFF, ON, max_evals, instances=list(range(16)))
    assert len({(str(line["x"]), line["instance"]) for line in lines}) == len(lines) <= max_evals
    assert found["is_exact"] == is_exact
    assert [step["variable"] for step in found["path"][:2]] == ["c", "e"]
    low, high = found["path"][1]["share_interval"]
    assert 0.89 < low < found["path"][1]["share"] < high < 0.92
    measuring = {line["instance"] for line in lines if line["x"] == OFF}
    choosing = {line["instance"] for line in lines if line["x"] == OFF | {"a": 1}}
    assert len(measuring) == 16 if is_exact else measuring.isdisjoint(choosing)


def test_pure_noise_gets_no_share():
    assert SHARES["rates"](SHARES["CASES"]["pure noise"], 100)["claims a share"] <= 0.01


def test_the_choice_of_the_order_biases_no_share():
    """All changes matter alike, so the trials that chose the order would flatter the first ones."""
    case = SHARES["CASES"]["all matter alike"]._replace(max_evals=200, is_proven=True)
    rates = SHARES["rates"](case, 100)
    assert rates["claims a share"] > 0.9
    assert rates["coverage"] > 0.9
    assert abs(rates["bias"]) < 0.03
