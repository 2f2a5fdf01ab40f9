import os
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpbopt import Integers, Optimizer, Permutation, minimize
from bpbopt.report.plots.timeline import without_gaps
from tests.support.command import STARTS, answer, bpbopt, document, finish, start
from tests.support.files import journal, lines, write
from tests.support.problems import GRID, bowl
from tests.support.processes import TIMEOUT, descendants, wait_for
from tests.support.studies import KILLS, hold_after, logging_study, own_problem, points


def run_as(how, *arguments):
    [run] = document("run", *arguments, *STARTS[how]["arguments"], ranks=STARTS[how]["ranks"])[
        "runs"
    ]
    return run


@pytest.mark.parametrize("how", STARTS)
def test_one_slave_does_the_whole_run_while_the_other_is_held_up(how):
    own_problem(
        "while x['a'] == 5 and len(open('a/evaluations.jsonl').readlines()) < 11:\n"
        "    time.sleep(0.01)\nreturn {'cost': x['a'], 'slave': int(os.environ['BPBOPT_SLAVE'])}",
        problem="objective = 'cost'",
        stop="max_evals = 30\n[start]\na = 5",
    )
    run = run_as(how, "--out", "a", "--async")
    assert (run["N"], run["fun"], run["stop_reason"]) == (12, 0, "exhausted")
    *others, held = journal("a")
    assert held["x"] == {"a": 5} and {line["slave"] for line in others} == {1 - held["slave"]}
    assert all(line["slave"] == line["outputs"]["slave"] for line in journal("a"))


def test_on_an_executor_too():
    calls, rest_is_done = [], threading.Event()

    def f(x):
        calls.append(tuple(x))
        if len(calls) == 1:
            assert rest_is_done.wait(60)
        elif len(calls) == 60:
            rest_is_done.set()
        return bowl(x)

    with ThreadPoolExecutor(3) as executor:
        result = minimize(f, GRID, executor=executor, asynchronous=True, max_evals=60, seed=1)
    assert result.nfev == len(calls) == len(set(calls)) == 60 and not result.failures
    assert result.fun <= 3


def test_limits_and_timeouts():
    own_problem(
        "if x['a'] == 9: time.sleep(600)\nreturn {'cost': x['a'], 'room': x['a'] - 4}",
        problem=f"timeout = {TIMEOUT}\nobjective = 'cost'\nconstraints = ['room >= 0']",
    )
    run = run_as("processes", "--async")
    assert (run["N"], run["fun"], run["failures"]) == (12, 4, {"timeout": 1})


def test_a_noisy_run_spends_its_budget_and_gives_an_interval():
    calls = []

    def f(x, seed):
        calls.append((*x, seed))
        time.sleep(random.Random(str(calls[-1])).random() / 500)
        return bowl(x) + np.random.default_rng(seed).normal()

    with ThreadPoolExecutor(4) as executor:
        result = minimize(
            f, GRID, executor=executor, asynchronous=True, noisy=True, max_evals=300, seed=1
        )
    assert result.nfev == len(set(calls)) == len(calls) == 300
    assert bowl(result.x) <= 2 and abs(result.fun - bowl(result.x)) < 6 * result.stderr


def test_a_target_waits_for_the_points_under_way():
    calls = []

    def f(x):
        calls.append(x)
        time.sleep(0.002)
        return bowl(x)

    with ThreadPoolExecutor(4) as executor:
        result = minimize(f, GRID, executor=executor, asynchronous=True, target=5, seed=1)
    assert result.stop_reason == "target" and result.nfev == len(calls) < 200


@settings(max_examples=12)
@given(st.randoms(use_true_random=False), st.sampled_from([Integers(0, 3, size=3), Permutation(4)]))
def test_results_in_any_order_list_a_space_once(rng, space):
    seen, out = [], []
    optimizer = Optimizer(space, seed=1, max_evals=100, sample_size=2)
    while (out := out + list(optimizer.ask())) != []:
        rng.shuffle(out)
        told = [out.pop() for _ in range(rng.randint(1, min(len(out), 2)))]
        seen += [tuple(x) for x in told]
        optimizer.tell(told, [float(x @ range(len(x))) for x in told])
    assert len(seen) == len(set(seen)) == (24 if isinstance(space, Permutation) else 64)


def test_algorithm_1_keeps_its_batches_and_says_so():
    config = logging_study(method="paper")
    done = bpbopt("run", config, "--async", "--slaves", "2", "--out", "a")
    assert done.stderr.count("Algorithm 1 keeps its batches") == 1
    bpbopt("run", config, "--out", "b")
    assert sorted(points("a")) == sorted(points("b"))


def test_idle_slaves_are_pointed_out_with_the_cure():
    own_problem("time.sleep(0.6 if x['a'] == 5 else 0.003)\nreturn x['a']")
    assert "asynchronous = true" in bpbopt("run", "--slaves", "3").stderr
    assert "idle" not in bpbopt("run", "--slaves", "3", "--async").stderr


def test_init_asks_for_it_and_a_serial_run_still_repeats():
    bpbopt("init")
    assert "asynchronous = true" in Path("config.toml").read_text()
    first, second = (document("run", "--seed", 1, "--max-evals", 20)["runs"][0] for _ in "ab")
    assert answer(first) == answer(second)


def test_kills_at_random_moments_of_asynchronous_runs():
    config, rng = logging_study(budget=25 * KILLS, seconds=0.02), random.Random(2)
    arguments, may_repeat = ("run", config, "--out", "a", "--async"), Counter()
    for _ in range(KILLS):
        slaves, before = rng.choice([1, 2, 3]), points("a")
        backend = rng.choice([[], [], ["--parallel"]])
        hold, is_early = hold_after(20, "study"), before and not backend and rng.random() < 0.2
        process = start(*arguments, "--slaves", slaves, *backend, fresh=is_early)
        if is_early:
            time.sleep(rng.uniform(0, 0.6))  # During start-up or replay.
        else:
            wait_for(lambda before=before: len(lines("a/evaluations.jsonl")) > len(before))
            time.sleep(rng.uniform(0, 0.06))
        victim = master_rank(process) if backend else process.pid
        os.kill(victim, 9)
        process.communicate(timeout=120)
        finished, calls = points("a"), Counter(lines("study/calls"))
        assert finished[: len(before)] == before
        in_flight = calls - Counter(finished) - may_repeat
        assert in_flight.total() <= slaves
        may_repeat += in_flight
        arguments = ("resume", "a")
    hold.unlink()
    [resumed] = document("resume", "a", "--slaves", "2")["runs"]
    assert resumed["N"] == len(points("a")) == len(set(points("a"))) == 25 * KILLS
    assert Counter(lines("study/calls")) == Counter(points("a")) + may_repeat


def master_rank(process):
    return next(each.pid for each in descendants(process) if each.environ().get("PMI_RANK") == "0")


def test_the_report_has_a_timeline_only_with_slaves():
    own_problem("time.sleep(0.002)\nreturn x['a']")
    for out, slaves in (("a", 2), ("b", 0)):
        bpbopt("run", "--out", out, "--async", "--slaves", slaves)
        bpbopt("report", out)
        assert ("each slave" in Path(out, "report.html").read_text()) == bool(slaves)


def test_the_timeline_leaves_out_the_pause_before_a_resume():
    starts, resumed = without_gaps(np.array([100.0, 101, 900, 100.5]), np.ones(4))
    assert starts.tolist() == [0, 1, 2, 0.5] and resumed.tolist() == [2]


def test_speedup_sets_both_modes_side_by_side():
    write("config.toml", '[problem]\nfunction = "de_jong"\nn = 8\n[search]\nmethod = "adaptive"')
    arguments = "--local --slaves 2 --delay-ms 2 --delay-sigma 1 --max-evals 24 --out a"
    assert "asynchronous" in bpbopt("speedup", *arguments.split()).stdout
    assert "measured_async" in lines("a/speedup.csv")[0]


def test_the_tries_that_were_due_at_a_kill_are_made():
    body = """\
if x["a"] != 4:
    # Otherwise these points might spend the budget before the first try has failed.
    while not os.path.getsize("a/evaluations.jsonl"):
        time.sleep(0.01)
    return 10 + x["a"]
tries = len(open("tries").read()) if os.path.exists("tries") else 0
open("tries", "a").write(".")
time.sleep(600 * (tries == 1))
return 0 if tries > 1 else None"""
    own_problem(body, "retries = 2", stop="max_evals = 8\n[start]\na = 4")
    write("config.toml", Path("config.toml").read_text().replace("high = 11", "high = 99999"))
    process = start("run", "--out", "a", "--slaves", 2, "--async")
    wait_for(lambda: lines("tries") == [".."])
    process.kill()
    finish(process, -9)
    # With another start, the search is sure to leave the journal's path, as timing can make it do.
    stored = Path("a/config.toml")
    stored.write_text(stored.read_text().replace("a = 4", "a = 5000"))
    [run] = document("resume", "a", "--max-evals", 10)["runs"]
    assert (run["fun"], run["failed"], run["N"]) == (0, 0, 10)
