import threading
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bpbopt
from bpbopt import Integers, Optimizer, maximize, minimize
from bpbopt.objectives.command.pattern_timer import PatternTimer
from bpbopt.objectives.command.step_lines import StepLines
from bpbopt.objectives.following import Follower, Stepping
from bpbopt.problem.codec import Codec
from bpbopt.problem.problem import Problem
from bpbopt.records.curves import Steps
from bpbopt.records.evaluation import Evaluation
from bpbopt.spaces.samples import Sample
from tests.support.files import journal
from tests.support.marks import METHODS

LINE, STEPS = Integers(0, 60), 10


def loss(x, step):
    return abs(x - 17) + 10 / step


def training(work, sign=1):
    def train(x):
        for step in range(1, STEPS + 1):
            work.append((x, step))
            if step < STEPS:
                bpbopt.step(sign * loss(x, step))
        return sign * loss(x, STEPS)

    return train


def summary(result):
    return result.x, result.fun, result.nfev, result.steps


@METHODS
@settings(max_examples=15)
@given(st.integers(STEPS, 120), st.integers(1, 6), st.integers(0, 99))
def test_the_budget_is_kept_and_the_answer_has_finished(method, budget, size, seed):
    work = []
    options = {"max_steps": budget, "sample_size": size, "method": method, "seed": seed}
    result = minimize(training(work), LINE, steps=STEPS, **options)
    assert len(set(work)) == len(work) == result.steps["work"] <= budget
    assert result.stop_reason != "max_steps" or budget - len(work) < STEPS
    finished = [loss(x, STEPS) for x, step in work if step == STEPS]
    assert result.fun == min(finished) and not result.failures
    assert result.steps["stopped"] == result.nfev - len(finished)
    assert result.steps["saved"] == STEPS * result.nfev - len(work)


def test_maximising_is_the_same_search():
    low, high = [], []
    options = {"steps": STEPS, "max_steps": 70, "seed": 1}
    assert (
        minimize(training(low), LINE, **options).fun
        == -maximize(training(high, -1), LINE, **options).fun
    )
    assert low == high


def test_finally_runs_and_a_step_may_come_from_a_thread_or_an_expression():
    ended = []

    def train(x):
        try:
            for step in range(1, STEPS):
                report = {"error": loss(x, step) - x}
                if step == 1:
                    thread = threading.Thread(target=lambda r=report: quietly(r))
                    thread.start()
                    thread.join()
                else:
                    bpbopt.step(report)
            return {"error": loss(x, STEPS) - x}
        finally:
            ended.append(x)

    def quietly(report):
        with suppress(bpbopt.Stopped):
            bpbopt.step(report)

    result = minimize(
        train, LINE, objective="error + x", steps=STEPS, max_steps=70, run_dir="a", seed=1
    )
    assert len(ended) == result.nfev and result.steps["stopped"]
    assert all(line["curve"][0] == [1, loss(line["x"], 1)] for line in journal("a"))


def test_outside_a_run_a_step_does_nothing():
    assert training([])(17) == 1 == minimize(training([]), Integers(17, 18)).fun
    assert not issubclass(bpbopt.Stopped, Exception)


def test_ask_and_tell_agree_with_minimize_and_a_resume_repeats_nothing():
    options = {"steps": STEPS, "max_steps": 60, "seed": 3}
    work = []
    expected = summary(minimize(training(work), LINE, **options))
    told = []
    for _ in range(expected[2]):
        with Optimizer(LINE, run_dir="a", **options) as optimizer:
            for x in optimizer.ask(1):
                for step in range(1, STEPS + 1):
                    told.append((x, step))
                    if step < STEPS and not optimizer.step(x, loss(x, step)):
                        break
                optimizer.tell([x], [loss(x, step)])
    assert summary(optimizer.result()) == expected and told == work
    with pytest.raises(ValueError, match="has not been asked for"):
        Optimizer(LINE, **options).step(3, 1.0)


def test_only_a_feasible_evaluation_sets_the_bars():
    def train(x):
        return {"value": training([])(x), "heat": 40 - x}

    result = minimize(train, LINE, constraints=["heat <= 0"], steps=STEPS, seed=1)
    assert (result.x, result.stop_reason, result.chance_to_improve) == (40, "exhausted", None)
    assert result.steps["stopped"] and not result.failures


def test_a_long_curve_is_thinned():
    def train(x):
        for step in range(5000):
            bpbopt.step(x + 1 / (1 + step))
        return x

    minimize(train, LINE, steps=5000, max_evals=6, run_dir="a", seed=1)
    assert max(len(line["curve"]) for line in journal("a")) <= 110


def swallowing(x):
    for step in range(1, STEPS):
        with suppress(BaseException):
            bpbopt.step(loss(x, step))
    return loss(x, STEPS)


def reporting(count, value=loss):
    def train(x):
        for step in range(1, count + 1):
            bpbopt.step(value(x, step))
        return loss(x, STEPS)

    return train


@pytest.mark.parametrize(
    ("train", "note"),
    [
        (swallowing, "caught bpbopt.Stopped"),
        (reporting(0), "never reported"),
        (reporting(3), "at most 3 times"),
        (reporting(25), "up to 25 times"),
        (reporting(9, lambda x, step: np.nan), "No step had a value"),
        (reporting(9, lambda x, step: {"other": 1}), "No step had a value"),
    ],
)
def test_odd_reports_get_a_note_and_still_an_answer(train, note, caplog):
    result = minimize(train, Integers(10, 25), steps=STEPS, seed=1)
    assert (result.x, result.fun, result.failures) == (17, 1, {}) and note in caplog.text


def test_a_step_that_is_no_number_is_named():
    with pytest.raises(bpbopt.RunError, match="a step takes a number"):
        minimize(reporting(9, lambda x, step: "low"), LINE, steps=STEPS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 1}, "at least 2"),
        ({"steps": [1, 4, 4]}, "rising"),
        ({"max_steps": 50}, "needs steps"),
        ({"steps": 10, "max_steps": 9}, "one whole evaluation"),
        ({"min_steps": 5}, "min_steps needs steps"),
        ({"steps": 10, "min_steps": -1}, "min_steps must be"),
        ({"steps": 10, "min_steps": "3"}, "min_steps must be"),
        ({"steps": 10, "min_steps": 11}, "at most the work of one whole evaluation"),
        ({"steps": 10, "vectorized": True}, "combined with vectorized"),
    ],
)
def test_bad_settings_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        minimize(training([]), LINE, **options)


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"min_steps": 10}, "Nothing will be stopped for trailing"),
        ({"objectives": {"value": "min", "cpu_seconds": "min"}}, "cpu_seconds only at the end"),
        ({"instances": [1, 2, 3], "max_steps": 50}, "fewer than two points on all 3"),
        ({"noisy": True}, "nothing is stopped for trailing before step 3"),
        ({"noisy": True, "min_steps": 1}, None),
        ({"min_steps": 9, "instances": [1, 2, 3], "max_steps": 60}, None),
    ],
)
def test_what_weakens_steps_is_said_before_the_first_evaluation(options, note, caplog):
    said = []

    def train(x, instance=None, seed=None):
        said.append(caplog.text)
        return training([])(x)

    minimize(train, LINE, steps=STEPS, max_evals=2, **options)
    assert note in said[0] if note else not said[0]


def test_nothing_is_stopped_before_min_steps_which_a_resume_may_change():
    def stops(**options):
        minimize(training([]), LINE, steps=STEPS, run_dir="a", seed=1, **options)
        return [line["work"] for line in journal("a") if line.get("stopped")]

    first = stops(max_evals=16, min_steps=4)
    assert min(first) == 4
    second = stops(max_evals=32)[len(first) :]
    assert min(second) == 1
    assert min(stops(max_evals=48, min_steps=5.5)[len(first + second) :]) == 6


def test_the_steps_that_were_reported_are_charged_and_no_more_is_said_to_be_saved():
    work = []

    def train(x):
        for step in range(1, 21):
            work.append(x)
            bpbopt.step(loss(x, step))
        return loss(x, 20)

    result = minimize(train, LINE, steps=100, max_steps=400, seed=1)
    assert 300 < result.steps["work"] == len(work) <= 400 and result.steps["stopped"]
    assert result.steps["saved"] == 20 * result.nfev - len(work)
    silent = minimize(reporting(0), LINE, steps=100, max_steps=400, seed=1)
    assert (silent.nfev, silent.steps["work"]) == (4, 400)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, np.float32("nan"), {"value": np.nan}])
def test_a_curve_that_diverges_is_stopped_at_once_even_before_min_steps(bad):
    work = []

    def train(x):
        for step in range(1, STEPS):
            work.append(x)
            bpbopt.step(bad if x > 18 and step > 3 else loss(x, step))
        return np.nan if x > 18 else loss(x, STEPS)

    result = minimize(train, Integers(15, 21), steps=STEPS, min_steps=9, seed=1, x0=21)
    assert (result.x, result.failures) == (17, {"diverged": 3})
    assert [work.count(x) for x in (19, 20, 21)] == [4, 4, 4]


@pytest.mark.parametrize(
    "value",
    [
        lambda x, step: np.nan if step < 3 else loss(x, step),
        lambda x, step: np.inf if step < 3 else loss(x, step),
        lambda x, step: {"value": loss(x, step) if step % 2 else None},
        lambda x, step: {"value": loss(x, step)} if step % 2 else {},
    ],
)
def test_a_warm_up_or_a_step_without_a_value_is_no_divergence(value):
    result = minimize(reporting(9, value), Integers(10, 25), steps=STEPS, seed=1)
    assert (result.x, result.failures) == (17, {}) and result.steps["stopped"]


def test_a_resume_counts_a_curve_that_diverged_twice_as_the_run_did():
    train = reporting(9, lambda x, step: np.nan if x % 2 and step > 1 else loss(x, step))
    options = {"steps": STEPS, "max_steps": 80, "retries": 1, "min_steps": 3, "seed": 1}
    first, again = (minimize(train, LINE, run_dir="a", **options) for _ in range(2))
    assert first.failures and summary(first) == summary(again)


def test_max_steps_bounds_algorithm_1_on_a_space_too_large_for_its_own_ending():
    space = bpbopt.Reals(0, 60, continuous=True)
    assert minimize(training([]), space, steps=STEPS, max_steps=30, method="paper").success


def test_a_curve_that_is_infinite_from_the_start_is_stopped_where_another_was_finite():
    train = reporting(9, lambda x, step: np.inf if x > 17 else loss(x, step))
    result = minimize(train, Integers(17, 18), steps=STEPS, x0=17, sample_size=1)
    assert result.steps["work"] == STEPS + 1 and result.failures == {"diverged": 1}


@pytest.mark.parametrize(
    ("size", "report", "stops"),
    [
        ("x", loss, True),
        ("size", lambda x, step: {"loss": loss(x, step), "size": x}, True),
        ("size", lambda x, step: {"loss": loss(x, step)} | ({"size": x} if step < 2 else {}), True),
        ("size", lambda x, step: {"loss": loss(x, step)}, False),
    ],
)
def test_a_trade_off_stops_only_what_is_known_to_trail_in_all(size, report, stops, caplog):
    def train(x):
        return {"loss": reporting(9, report)(x), "size": x}

    options = {"objectives": {"loss": "min", size: "min"}, "steps": STEPS, "min_steps": 2}
    result = minimize(train, Integers(12, 40), seed=1, **options)
    assert sorted(each["x"] for each in result.front) == list(range(12, 18))
    assert bool(result.steps["stopped"]) == stops
    assert ("No step had a value of size" in caplog.text) != stops


def test_a_resume_with_other_objectives_is_refused():
    options = {"steps": STEPS, "max_evals": 3, "run_dir": "a"}
    minimize(training([]), LINE, objectives={"value": "min", "x": "min"}, **options)
    for objectives in ({"value": "min", "x": "max"}, {"x": "min", "value": "min"}):
        with pytest.raises(ValueError, match="objectives: was"):
            minimize(training([]), LINE, objectives=objectives, **options)


def test_a_resume_with_other_steps_is_refused():
    minimize(training([]), LINE, steps=STEPS, max_evals=3, run_dir="a")
    with pytest.raises(ValueError, match="steps: was 10, is now 20"):
        minimize(training([]), LINE, steps=20, run_dir="a")


@given(st.lists(st.integers(1, 10**6), min_size=2, unique=True).map(sorted))
def test_any_steps_have_a_rung_before_the_last(work):
    steps = Steps(work)
    assert steps.rungs and steps.shares.max() < 1 and set(steps.rungs) <= steps.kept
    assert Steps(work, is_noisy=True).first_stop in steps.rungs


@given(
    st.lists(st.floats(-1e9, 1e9), max_size=9),
    st.sampled_from(["{}", "value = {}", '{{"value": {}}}']),
    st.sampled_from(["\n", "\r\n", "\r", "\nepoch done\n"]),
    st.integers(1, 40),
)
def test_steps_are_read_however_the_output_is_cut(values, form, ending, size):
    follower = Follower(Stepping.of(Problem(Codec(LINE), steps=10)), Sample(np.zeros((1, 1))), 0)
    lines = StepLines(follower, {}, PatternTimer())
    data = "".join(form.format(value) + ending for value in values).encode()
    for start in range(0, len(data), size):
        lines.feed(data[start : start + size], is_standard_output=True)
    evaluation = Evaluation(np.zeros(1), None, {})
    follower.mark(evaluation)
    assert [value for _, value in evaluation.curve.points] == values


@given(st.integers(2, 9), st.sampled_from(["first", "each", "last", "never"]))
def test_a_program_may_print_an_objective_of_a_trade_off_once(count, when):
    problem = Problem(Codec(LINE), objectives={"loss": "min", "size": "min"}, steps=10)
    follower = Follower(Stepping.of(problem), Sample(np.zeros((1, 1))), 0)
    lines = [f"loss = {step}\n" + "size = 7\n" * (when == "each") for step in range(count + 1)]
    text = "size = 7\n" * (when == "first") + "".join(lines) + "size = 7\n" * (when == "last")
    StepLines(follower, {}, PatternTimer()).feed(text.encode(), is_standard_output=True)
    evaluation = Evaluation(np.zeros(1), None, {})
    follower.mark(evaluation, reports_its_result=True)
    size = 7 if when in ("first", "each") else None
    assert evaluation.curve.points == [(step + 1, step, size) for step in range(count + 1)]
