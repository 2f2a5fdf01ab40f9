"""A run's journal must give the answer that its `Result` gave, wherever the run was stopped."""

import json
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bpbopt
from bpbopt.report.stored_run import StoredRun
from tests.support.problem_strategies import PROBLEMS

pytestmark = pytest.mark.timeout(300 + PROBLEMS)

SPACE = {"a": bpbopt.Integers(0, 6), "b": bpbopt.Choice(["x", "y", "z"])}
MODES = {
    "plain": {},
    "noisy": {"noisy": True},
    "instances": {"instances": [1, 2, 3], "test_instances": [4, 5]},
    "many instances": {"instances": list(range(1, 41))},
    "noisy instances": {"instances": [1, 2], "noisy": True},
    "steps": {"steps": 4},
    "steps on instances": {"steps": 4, "instances": [1, 2, 3], "min_steps": 2},
    "noisy steps": {"steps": 4, "noisy": True},
}
FIELDS = ["x", "fun", "feasible", "outputs", "stderr", "interval", "intervals", "start"]
FIELDS += ["evidence", "test", "steps"]


@st.composite
def options_of(draw, mode):
    options = {"seed": draw(st.integers(0, 999)), "max_evals": draw(st.integers(8, 45))}
    options |= {"retries": draw(st.integers(0, 1)), **MODES[mode]}
    if draw(st.booleans()):
        options["objectives"] = {"cost": "min", "size": "max"}
    else:
        options["objective"] = "cost"
    methods = ["adaptive", "random", *["paper"] * ("objective" in options)]
    options |= {"method": draw(st.sampled_from(methods)), "sample_size": draw(st.integers(2, 7))}
    if draw(st.booleans()):
        options["constraints"] = ["heat <= 5"]
    if draw(st.booleans()):
        options["starts"] = [{"a": 6, "b": "z"}, {"a": 0, "b": "y"}][: draw(st.integers(1, 2))]
    return options


def outputs_at(problem, x, instance=1, seed=None):
    """Values are whole numbers, so that many tie. One trial in twelve fails."""
    kind = "xyz".index(x["b"])
    cost, size, heat = np.random.default_rng([problem, x["a"], kind]).integers(1, 9, 3)
    own = np.random.default_rng([problem, x["a"], kind, instance, seed or 0]).integers(0, 12, 3)
    if own[0] == 0 and x["a"]:
        return None
    noise = 0 if seed is None else own[1] % 4
    return {"cost": float(instance * cost + noise), "size": float(size), "heat": heat + noise / 2}


def as_json(value):
    return json.loads(json.dumps(value))


def assert_agreement(result, folder):
    stored = StoredRun(folder).answer()
    ours = {field: getattr(result, field) for field in FIELDS}
    assert as_json({field: stored[field] for field in FIELDS}) == as_json(ours)
    assert as_json(stored.get("front", [])) == as_json(result.front)
    assert stored["N"] == result.nfev


@pytest.mark.parametrize("mode", MODES)
@settings(max_examples=PROBLEMS // 6)
@given(st.data())
def test_a_folder_that_is_in_use_agrees_with_the_optimizer(mode, data):
    """Results are told in a random order, and some stay pending."""
    options, folder = data.draw(options_of(mode)), Path(mkdtemp(dir="."))
    rng, asked = np.random.default_rng(options["seed"]), []
    with bpbopt.Optimizer(SPACE, run_dir=folder, **options) as optimizer:
        while asked := asked + (optimizer.ask() if len(asked) < 2 else []):
            trial = asked.pop(rng.integers(len(asked)))
            parts = trial._asdict() if isinstance(trial, tuple) else {"x": trial}
            outputs = outputs_at(options["seed"], **parts)
            for step in range(3) if "steps" in options and outputs else ():
                if not optimizer.step(trial, outputs | {"cost": outputs["cost"] + 3 - step}):
                    break
            optimizer.tell([trial], [outputs])
            if rng.random() < 0.15 and not (folder / "result.json").exists():
                assert_agreement(optimizer.result(), folder)
    (folder / "result.json").unlink()
    assert_agreement(optimizer.result(), folder)


def assert_agreement_when_interrupted(options, calls_between_interrupts):
    folder, left = Path(mkdtemp(dir=".")), 0

    def f(x, **scenario):
        nonlocal left
        if (left := left - 1) < 0:
            raise KeyboardInterrupt
        outputs = outputs_at(options["seed"], x, **scenario)
        for step in range(3) if outputs else ():
            bpbopt.step(outputs | {"cost": outputs["cost"] + 3 - step})
        return outputs

    for extension, calls in zip((0, 0, 15), calls_between_interrupts, strict=True):
        left, budget = calls, {"max_evals": options["max_evals"] + extension}
        result = bpbopt.minimize(f, SPACE, run_dir=folder, **options | budget)
        (folder / "result.json").unlink()
        assert_agreement(result, folder)


@pytest.mark.parametrize("mode", MODES)
@settings(max_examples=PROBLEMS // 12)
@given(st.data())
def test_an_interrupted_run_agrees_with_its_journal_also_when_resumed(mode, data):
    calls = data.draw(st.tuples(*[st.integers(3, 45)] * 3))
    assert_agreement_when_interrupted(data.draw(options_of(mode)), calls)


@pytest.mark.parametrize(
    ("seed", "budget", "batch", "starts", "goal", "calls"),
    [
        (448, 8, 2, 1, {"objectives": {"cost": "min", "size": "max"}}, (3, 4, 3)),
        (377, 9, 5, 2, {"objective": "cost"}, (3, 6, 7)),
    ],
)
def test_a_race_that_is_replayed_in_another_order_agrees_with_its_journal(
    seed, budget, batch, starts, goal, calls
):
    """A larger budget changes the order of trials or of points, which no last digit may show."""
    options = {"seed": seed, "max_evals": budget, "sample_size": batch, "retries": 0}
    options["starts"] = [{"a": 6, "b": "z"}, {"a": 0, "b": "y"}][:starts]
    assert_agreement_when_interrupted(options | goal | MODES["many instances"], calls)
