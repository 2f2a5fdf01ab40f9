"""What is made of a run for its reader: tight limits, importance, alternatives and progress."""

import re
from pathlib import Path

import numpy as np
import pytest

from bpbopt import Choice, Integers, minimize
from bpbopt.cli.progress import _status
from bpbopt.problem.codec import Codec
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.problem import Problem
from bpbopt.report.alternatives import alternatives
from bpbopt.report.importance import ObjectiveModel
from bpbopt.report.plots.variables import panel_plot, ranked_panels
from bpbopt.report.rows import Rows
from bpbopt.report.stored_run import StoredRun
from bpbopt.study.engine.loop import drive
from bpbopt.study.engine.run import Run
from bpbopt.study.setup.definition import define_study


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("p >= 30", (1, 31, 30, 0)),
        ("20 <= p <= 38", (-2, 40, 38, 1)),
        ("p[0] < q", (-26, 31, 5, None)),
        ("p[::-1] >= 30", (1, 31, 30, None)),
        ("q == 5", None),
    ],
)
def test_where_a_limit_is_tightest(text, expected):
    assert Expression(text).tightest({"p": [31, 40], "q": 5}) == expected


def drawn(space, count):
    codec = Codec(space)
    return codec, codec.space.uniform(np.random.default_rng(1).random((count, codec.space.n)))


def test_a_pure_interaction_matters_and_an_idle_variable_does_not():
    codec, points = drawn(
        {name: Choice([-1, 1]) for name in "ab"} | dict.fromkeys("cd", Integers(0, 9)), 80
    )
    signs = 2 * points[:, :2] - 1
    found = ObjectiveModel(
        Problem(codec), points, signs.prod(axis=1) + 0.2 * points[:, 2]
    ).importance
    assert min(found.shares["a"], found.shares["b"]) > found.shares["c"] > 20 * found.shares["d"]
    assert found.correlation > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_noise_gets_no_ranking(seed):
    codec, points = drawn(Integers(0, 9, size=12), 60)
    found = ObjectiveModel(
        Problem(codec), points, np.random.default_rng(seed).random(60)
    ).importance
    assert not found.shares and "no ranking" in found.verdict


def test_alternatives_are_nearly_as_good_and_distinct():
    def twin_valleys(x):
        return 100 + 3 * min(abs(x - 2).sum(), abs(x - 9).sum() + 0.5)

    minimize(
        twin_valleys,
        Integers(0, 11, size=2),
        run_dir="a",
        seed=1,
        max_evals=144,
    )
    run = StoredRun(Path("a"))
    assert [each["changes"] for each in alternatives(run, run.answer())] == [
        ["x[0] = 9", "x[1] = 9"]
    ]


def test_the_progress_line_has_the_time_left_and_the_front():
    given = {
        "python": lambda x: {"a": x, "b": x},
        "objectives": {"a": "min", "b": "max"},
        "max_evals": 99,
    }
    study = define_study(Integers(0, 999), given)
    run = Run(study)
    drive(run, study.objective(study.names[0], Path()), after_batch=lambda run: True)
    assert re.fullmatch(r"4/99 evaluations  front 4  \d+ s elapsed, \d+ s left", _status("f", run))


def test_an_axis_of_many_choices_shows_their_values():
    choices = [1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24]
    minimize(lambda x: abs(x - 18), Choice(choices), run_dir="a")
    run = StoredRun(Path("a"))
    figure = panel_plot(run, Rows(run), *ranked_panels(run, []))
    axis = figure["layout"]["xaxis"]
    labels = dict(zip(axis["tickvals"], map(int, axis["ticktext"]), strict=True))
    [star] = figure["data"][-1]["x"]
    assert labels[star] == 18 and all(choices[at] == label for at, label in labels.items())
