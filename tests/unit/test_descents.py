"""The parts that descents need for failures and noise, and the notes on where none can run."""

import subprocess
import sys

import numpy as np
import pytest

from bpbopt import Integers, Reals
from bpbopt.search.continuous.conditions import notes_on_descents
from bpbopt.search.continuous.model import Quadratic, TaylorModel
from bpbopt.search.surrogates.edge import Edge
from bpbopt.study.setup.definition import define_study


def test_an_edge_is_placed_in_spite_of_random_failures():
    rng = np.random.default_rng(0)
    steps, others = rng.standard_normal((2, 100, 3))
    normal = np.array([2, -1, 2]) / 3
    edge = Edge(steps, (steps @ normal < 0.3) & (rng.random(100) > 0.1))
    assert edge.is_evident
    assert np.mean((edge.standard_scores(others) > 0) == (others @ normal < 0.3)) > 0.85
    at = edge.projected(normal, 0.0)
    assert at @ normal == pytest.approx(0.3, abs=0.2)
    slopes = [(edge.margin(at + h, 1)[0] - edge.margin(at - h, 1)[0]) for h in 1e-5 * np.eye(3)]
    assert np.allclose(edge.margin(at, 1)[1], np.array(slopes) / 2e-5, atol=1e-4)


def test_failures_at_random_show_no_edge():
    rng = np.random.default_rng(0)
    edges = [Edge(rng.standard_normal((60, 3)), rng.random(60) > 0.3) for _ in range(40)]
    assert sum(edge.is_evident for edge in edges) <= 4


@pytest.mark.parametrize("noise", [0.0, 0.001, 0.1])
def test_the_taylor_model_measures_noise_up_to_its_bound(noise):
    rng = np.random.default_rng(0)
    steps = rng.standard_normal((80, 2)) / 2
    values = (steps**2).sum(axis=1) + steps[:, 0] + noise * rng.standard_normal(80)
    flat = Quadratic(np.zeros((1, 2)), np.zeros((1, 2, 2)))
    found = TaylorModel(steps, values[:, None], flat, np.inf).noise
    assert noise / 2 <= found <= 2 * noise + 1e-6
    assert TaylorModel(steps, values[:, None], flat, noise / 10).noise <= noise / 10


def notes(space, **given):
    study = define_study(space, given)
    settings = study.settings
    is_adaptive = settings.method == "adaptive"
    return notes_on_descents(study.problem, is_adaptive, settings.max_evals, settings.max_steps)


THREE = Reals(0, 1, 3, continuous=True)


@pytest.mark.parametrize(
    ("space", "given", "words"),
    [
        (THREE, {"method": "paper", "max_evals": 100}, "Only the adaptive method"),
        (THREE, {"objectives": {"a": "min", "b": "max"}}, "A trade-off"),
        (Reals(0, 1, 101, continuous=True), {}, "There are 101"),
        (THREE, {"instances": list(range(10)), "max_evals": 200}, "after 200 evaluations"),
        (THREE, {"steps": 10, "max_steps": 150}, "after 200 steps"),
    ],
)
def test_a_study_without_descents_is_told_why(space, given, words):
    [note] = notes(space, **given)
    assert words in note


@pytest.mark.parametrize(
    ("space", "given"),
    [
        (THREE, {}),
        (THREE, {"noisy": True}),
        (THREE, {"instances": list(range(10)), "max_evals": 400}),
        (THREE, {"steps": 10, "max_steps": 600}),
        (Integers(0, 1000, 3), {"method": "paper"}),
    ],
)
def test_other_studies_get_no_note(space, given):
    assert not notes(space, **given)


def test_the_notes_need_no_scipy():
    code = "import sys, bpbopt.search.continuous.conditions; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
