"""What the product says of its answer, against the truth."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpbopt import Integers, minimize
from bpbopt.records.improvements import Improvements
from bpbopt.report.stored_run import StoredRun


def test_the_chance_to_improve_is_high_where_more_pays_and_low_where_it_does_not():
    said, happened = [], []
    for seed in range(16):
        size = (2, 12)[seed % 2]
        optimum = np.random.default_rng(seed).integers(0, 16, size)
        chances = {}
        result = minimize(
            lambda x, optimum=optimum: np.abs(x - optimum).sum(),
            Integers(0, 15, size=size),
            max_evals=96,
            seed=seed,
            callback=lambda so_far, chances=chances: chances.update({so_far.nfev: so_far}),
        )
        said.append(chances[48].chance_to_improve)
        happened.append(result.fun < chances[48].fun)

    def has_skill(chances):
        return np.mean(np.subtract(chances, happened) ** 2) < 0.5 * np.var(happened)

    assert has_skill(said)
    # As negative controls, the chance is halved, and so is the chance of no improvement.
    assert not has_skill(np.divide(said, 2)) and not has_skill(np.add(said, 1) / 2)


@pytest.mark.parametrize(
    ("f", "options", "chance"),
    [
        (lambda x: x, {"max_evals": 99}, 0),
        (lambda x: x, {"target": 20}, None),
        (lambda x, seed: x, {"noisy": True}, None),
        (lambda x: {"value": x, "heat": 1}, {"constraints": ["heat < 0"]}, None),
    ],
)
def test_no_chance_is_given_where_it_has_no_meaning(f, options, chance):
    result = minimize(f, Integers(0, 40), **{"max_evals": 12, "seed": 1} | options)
    assert result.chance_to_improve == chance


def test_the_journal_alone_gives_the_same_chance():
    options = {"past": [{"x": 500, "value": 160}], "max_evals": 12, "run_dir": "a", "seed": 1}
    result = minimize(lambda x: abs(x - 340), Integers(0, 999), **options)
    Path("a/result.json").unlink()
    assert 0 < result.chance_to_improve == StoredRun(Path("a")).answer()["chance_to_improve"]


@given(st.lists(st.integers(0, 9), min_size=1, max_size=12), st.randoms())
def test_improvements_do_not_depend_on_the_order_of_arrival(values, rng):
    improvements = Improvements()
    for serial in rng.sample(range(len(values)), len(values)):
        improvements.offer([serial], np.array([values[serial]], float))
    expected = [at for at, value in enumerate(values) if value < min(values[:at], default=10)]
    assert improvements.serials == expected


@pytest.mark.parametrize("budget", [40, 400])
def test_the_variable_that_matters_most_is_named_also_after_convergence(budget):
    weights = np.array([1, 1, 20, 1, 3])
    bowl = lambda x: weights @ (x - [3, 12, 8, 5, 10]) ** 2  # noqa: E731
    minimize(bowl, Integers(0, 15, size=5), max_evals=budget, run_dir="a", seed=1)
    parts = StoredRun(Path("a")).models()["value"].importance.parts
    assert max(parts, key=parts.get) == "x[2]"


def test_nothing_is_said_to_matter_in_pure_noise():
    noise = lambda x: np.random.default_rng(x).normal()  # noqa: E731
    minimize(noise, Integers(0, 99, size=5), max_evals=150, run_dir="a", seed=1)
    assert not StoredRun(Path("a")).models()["value"].importance.parts
