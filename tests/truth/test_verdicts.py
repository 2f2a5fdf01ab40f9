"""What a run says of its start and its limits, where a careless comparison would mislead."""

import itertools
import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import bpbopt
from bpbopt import Integers, Optimizer, minimize
from bpbopt.history.scatter import missed_variance, safety_margins
from bpbopt.report.stored_run import StoredRun
from bpbopt.study.results.verdicts import headline, standing, verdicts
from tests.support.command import bpbopt as command
from tests.support.files import write

LINE = Integers(0, 9)


def said(folder):
    run = StoredRun(Path(folder))
    return " ".join([headline(run.answer(), run.problem), *verdicts(run.answer(), run.problem)])


def timing(level, effect=lambda x: 1):
    return lambda x, seed: level * effect(x) * np.random.default_rng([seed, x]).normal(1, 0.03)


@pytest.mark.parametrize("later", [80, 125])
def test_a_shift_at_a_resume_is_no_gain_and_the_figures_agree(later):
    claims = 0
    for seed in range(6):
        options = {"noisy": True, "x0": 0, "seed": seed, "run_dir": str(seed)}
        minimize(timing(100), LINE, max_evals=50, **options)
        result = minimize(timing(later), LINE, max_evals=91, **options)
        start = result.start
        claims += start["is_beaten"]
        assert abs(result.fun - later) < 6 and start["pairs"] == result.evidence["evaluations"]
        assert start["gain"] == pytest.approx(start["fun"] - result.fun) and start["gain"] >= 0
        assert abs(result.history[-2].best - later) < 10  # Progress does not show the old best.
    assert claims <= 1


def test_the_search_copes_with_a_shift():
    """The optimum is 15% better than its neighbours, and is found before the machine speeds up."""
    effect = lambda x: 0.85 if x == 20 else 1 + abs(x - 20) / 200  # noqa: E731
    answers = []
    for seed in range(4):
        options = {"noisy": True, "starts": [20], "seed": seed, "run_dir": str(seed)}
        minimize(timing(100, effect), Integers(0, 60), max_evals=60, **options)
        del options["starts"]
        answers.append(minimize(timing(70, effect), Integers(0, 60), max_evals=110, **options).x)
    assert answers.count(20) >= 3


def test_slaves_of_different_speeds_make_no_gain():
    """Four workers take the trials in turn, and the two in the middle are slow."""

    def claims(seed):
        optimizer = Optimizer(LINE, noisy=True, x0=0, max_evals=60, seed=seed, method="random")
        while trials := optimizer.ask():
            speeds = itertools.cycle([100, 120, 120, 100])
            optimizer.tell(trials, [timing(next(speeds))(*trial) for trial in trials])
        return optimizer.result().start["is_beaten"]

    assert sum(map(claims, range(20))) <= 2


def test_slaves_change_no_verdict():
    options = {"noisy": True, "x0": 9, "max_evals": 50, "seed": 1}
    f = timing(100, lambda x: 1 + x)
    with ThreadPoolExecutor(3) as threads:
        assert (
            minimize(f, LINE, executor=threads, **options).start
            == minimize(f, LINE, **options).start
        )


@pytest.mark.parametrize("options", [{}, {"instances": [1, 2]}], ids=str)
def test_an_edit_of_the_objective_is_no_gain(options):
    def before(x, instance=0):
        return 100.0

    def after(x, instance=0):
        return 80.0

    options = options | {"x0": 0, "seed": 1, "run_dir": "a"}
    minimize(before, Integers(0, 99), max_evals=12, **options)
    with pytest.warns(UserWarning, match="has changed"):
        result = minimize(after, Integers(0, 99), max_evals=30, **options)
    assert (result.fun, result.start["gain"], result.start["is_beaten"]) == (80, None, False)
    assert "not been measured under the same conditions" in said("a")


def test_a_resume_of_an_exact_objective_keeps_its_verdict():
    for budget in (1, 10):
        result = minimize(lambda x: 9 - x, LINE, x0=0, max_evals=budget, seed=1, run_dir="a")
    assert result.start["is_beaten"] and result.start["gain"] == 9


def test_a_timing_from_elsewhere_is_not_compared():
    past = [{"x": 0, "cpu_seconds": 100.0}]
    result = minimize(
        lambda x: {"cpu_seconds": 80.0}, LINE, objective="cpu_seconds", x0=0, past=past
    )
    assert (result.start["fun"], result.start["is_beaten"]) == (100, False)


def test_a_run_that_stopped_halfway_compares_on_the_shared_instances():
    optimizer = Optimizer(LINE, instances=range(1, 13), x0=9, max_evals=200, run_dir="a")
    told = [(0, instance) for instance in range(1, 13)] + [(9, 12)]
    optimizer.tell(told, [instance * (10 + x) for x, instance in told])
    start = optimizer.result().start
    assert (start["pairs"], start["answer"], start["fun"], start["gain"]) == (1, 120, 228, 108)
    assert "On the one instance where both were measured alike it has 120" in said("a")
    optimizer.close()


def rate_of(mean):
    def f(x, seed):
        is_down = np.random.default_rng([seed, x]).random() < 0.25
        return {"cost": x, "rate": 0 if is_down else mean / 0.75}

    return f


def test_a_limit_that_is_missed_on_average_is_not_called_met():
    options = {
        "objective": "cost",
        "constraints": ["rate >= 10"],
        "noisy": True,
        "method": "random",
    }
    missed, met = (
        [
            minimize(rate_of(mean), LINE, max_evals=100, seed=seed, **options)
            for seed in range(count)
        ]
        for mean, count in ((9, 20), (40, 5))
    )
    assert sum(result.feasible for result in missed) <= 1 and sum(r.feasible for r in met) >= 4
    assert all(low < high for low, high in (result.intervals["rate"] for result in missed))


def test_a_limit_within_the_noise_is_said_to_be_so():
    with Optimizer(
        LINE, noisy=True, objective="cost", constraints=["rate >= 10"], run_dir="a"
    ) as optimizer:
        rates = [14, 7, 12, 9]
        optimizer.tell([(3, seed) for seed in range(4)], [{"cost": 1, "rate": r} for r in rates])
    [limit] = StoredRun(Path("a")).answer()["limits"]
    assert "not shown to be met: 10.5" in standing(limit) and "No point is shown" in said("a")


def test_a_limit_that_is_never_broken_is_met_though_it_has_no_room():
    def f(x, seed):
        return {"cost": x, "errors": 0 if x > 4 else seed % 5}

    options = {"objective": "cost", "constraints": ["errors <= 0"], "noisy": True, "seed": 1}
    result = minimize(f, LINE, max_evals=120, **options)
    assert result.feasible and result.x >= 5


def test_the_answer_never_loses_to_a_feasible_start():
    def f(x, seed):
        return {"cost": x, "rate": 12} if x == 9 else rate_of(9)(x, seed)

    options = {"objective": "cost", "constraints": ["rate >= 10"], "noisy": True, "x0": 9}
    results = [
        minimize(f, LINE, max_evals=200, seed=s, method="random", **options) for s in range(5)
    ]
    assert sum((result.x, result.feasible) == (9, True) for result in results) >= 4
    assert not any(result.start["feasible"] and not result.feasible for result in results)


def test_the_report_shows_each_points_own_measurements():
    def f(x, seed):
        return np.random.default_rng([seed, x]).normal(100, 30)

    result = minimize(f, Integers(0, 40), noisy=True, max_evals=120, seed=1, run_dir="a")
    run = StoredRun(Path("a"))
    widths, means = {}, []
    for point, (estimate, low, high) in zip(run.by_point.points, run.estimates[:, 0], strict=True):
        values = [each["value"] for each in result.evaluations if each["x"] == point[0]]
        widths[point[0]] = len(values), high - low
        means.append(np.mean(values))
        assert len(values) > 1 or estimate == pytest.approx(values[0], rel=0.25)
    assert np.std(run.estimates[:, 0, 0]) > 0.8 * np.std(means)  # Smoothing would shrink them.
    assert np.median([w for count, w in widths.values() if count <= 2]) > widths[result.x][1]


@pytest.mark.parametrize(("start", "is_on_the_front"), [([9, 0], True), ([9, 2], False)])
def test_a_start_is_beaten_only_if_it_is_dominated(start, is_on_the_front):
    write("m.py", "def f(x):\n    a, b = x['v']\n    return {'p': a + b, 'q': 15 - a + b}\n")
    write(
        "config.toml",
        f"""
        [problem]
        python = "m.py:f"
        objectives = {{ p = "min", q = "min" }}
        [variables]
        v = {{ low = 0, high = 15, size = 2 }}
        [start]
        v = {start}
        [search]
        method = "random"
        """,
    )
    shown = command("run", "--out", "a").stdout
    [run] = json.loads(Path("a/result.json").read_text())["runs"]
    assert run["start"]["is_beaten"] != is_on_the_front == ("10 start" in shown)
    assert len(re.findall(r"\[\d+, 0\]", shown)) == 16
    assert ("is on the front" if is_on_the_front else "beats the starting point") in shown


def test_a_loss_that_is_reported_while_maximising_gets_a_note(caplog):
    def train(sign):
        def f(x):
            for step in range(3):
                bpbopt.step(sign * x + step / 10)
            return float(x)

        return f

    bpbopt.maximize(train(1), LINE, steps=4, seed=1)
    assert "ended worst" not in caplog.text
    bpbopt.maximize(train(-1), LINE, steps=4, seed=1)
    assert "ended worst" in caplog.text and "is maximised" in caplog.text


def test_a_point_that_was_spared_the_outliers_of_similar_points_gets_their_variance():
    quiet = [74.0, 76.0] * 10
    others = [quiet, *[[75.0, 77.0, 73.0]] * 8, [75.0, 300.0], [74.0, 76.0, 310.0]]
    assert missed_variance(quiet[:10], quiet, others) > 1000
    # Outliers say nothing if their points are unlike it, or if it cannot have missed so many.
    assert missed_variance(quiet[:10], quiet, [quiet, [200.0, 900.0]]) == 0
    assert missed_variance(quiet[:10], quiet, [quiet, *[[75.0, 300.0]] * 5]) == 0


def test_the_bound_on_a_limit_holds_under_rare_bad_outcomes():
    """The mean margin is 0. Student's plain bound is the negative control."""
    margins = np.where(np.random.default_rng(1).random((1000, 14, 1)) < 0.25, -3.0, 1.0)
    pooled = np.array([3.0]), 50
    shown = [m.mean() > safety_margins(list(m), list(m), pooled, 0.025) for m in margins]
    plain = [m.mean() > 2.16 * m.std(ddof=1) / 14**0.5 for m in margins]
    assert np.mean(shown) < 0.04 < 0.07 < np.mean(plain)
