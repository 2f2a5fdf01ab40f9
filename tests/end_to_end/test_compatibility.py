"""The two promises. Only ever add to this file, and never regenerate tests/fixtures."""

import dataclasses
import inspect
import json
import re
import shutil
from pathlib import Path

import pytest
import typer

import bpbopt
from bpbopt.cli.app import app
from bpbopt.config.keys import TABLES, VARIABLE_TABLE
from tests.support.command import bpbopt as command
from tests.support.command import document
from tests.support.files import FIXTURES, journal

SIGNATURES = {
    bpbopt.Integers: "(low, high, size=None, *, step=1, total=None, max_total=None)",
    bpbopt.Choice: "(options, size=None)",
    bpbopt.Permutation: "(items)",
    bpbopt.minimize: "(f, space, **options)",
    bpbopt.maximize: "(f, space, **options)",
    bpbopt.Optimizer: "(space, *, maximize=False, **options)",
    bpbopt.Optimizer.ask: "(self, count=None)",
    bpbopt.Optimizer.tell: "(self, points, values)",
    bpbopt.Optimizer.result: "(self)",
    bpbopt.Optimizer.close: "(self)",
}
SHARED = "--json --quiet -q --max-evals --slaves --workers"
FLAGS = {
    "init": "--command",
    "check": f"{SHARED} --seed --method -K --sample-size -R --radius",
    "run": f"{SHARED} --out --seed --repeats --method -K --sample-size -R --radius --parallel "
    "--max-seconds --delay-ms --delay-kind",
    "resume": f"{SHARED} --max-seconds --parallel",
    "report": "--quiet -q",
    "sweep": f"{SHARED} -c --config --out --seed --repeats --method --parallel",
    "speedup": f"{SHARED} -K -R --paper --s1 --a1 --c1 --parallel --local --out --seed --repeats "
    "--method --delay-ms --delay-kind",
}
KEYS = {
    "": "seed repeats problem variables start search stop parallel",
    "problem": "function n m k delay_ms delay_kind python command folder timeout noisy maximize "
    "feasible",
    "search": "method sample_size radius delta metric k r",
    "stop": "max_evals max_seconds target",
    "parallel": "slaves workers",
}


def names(text):
    return set(text.split())


def as_stored(folder):
    """Return the folder's journal, and the one entry of its result."""
    [entry] = json.loads(Path(folder, "result.json").read_text())["runs"]
    return journal(folder), entry


def test_public_names():
    assert set(bpbopt.__all__) >= names(
        "Choice Integers Optimizer Permutation Result RunError __version__ maximize minimize"
    )
    assert {field.name for field in dataclasses.fields(bpbopt.Result)} >= names(
        "x fun nfev nit success message stop_reason seed stderr interval failures timing history"
    )


def test_keywords():
    shared = {"method": "paper", "max_evals": 4, "max_seconds": 60, "target": -1, "seed": 1}
    shared |= {"x0": 3, "sample_size": 2, "radius": 1, "delta": 0.2, "metric": "manhattan"}
    shared |= {"noisy": False, "feasible": lambda x: x > 0}
    own = {"workers": 0, "executor": None, "vectorized": False, "timeout": None, "callback": print}
    for optimize, folder in ((bpbopt.minimize, "a"), (bpbopt.maximize, "b")):
        result = optimize(lambda x: -2, bpbopt.Integers(0, 9), run_dir=folder, **shared, **own)
        assert result.x == 3
    with bpbopt.Optimizer(bpbopt.Integers(0, 9), maximize=True, run_dir="c", **shared) as optimizer:
        assert optimizer.ask(1) == [3]


@pytest.mark.parametrize("function", SIGNATURES)
def test_signatures(function):
    """Released parameters keep their order, kind and default. New ones are optional keywords."""
    released = names(re.sub(r"\W", " ", SIGNATURES[function]))
    parameters = inspect.signature(function).parameters.values()
    kept = [p.replace(annotation=p.empty) for p in parameters if p.name in released]
    assert str(inspect.Signature(kept)) == SIGNATURES[function]
    for added in (p for p in parameters if p.name not in released):
        assert added.kind == added.KEYWORD_ONLY and added.default is not added.empty


def test_flags_and_config_keys():
    commands = typer.main.get_command(app).commands
    for name, released in FLAGS.items():
        flags = {flag for p in commands[name].params for flag in p.opts + p.secondary_opts}
        assert flags >= names(released)
    for table, released in KEYS.items():
        assert TABLES[table].keys() >= names(released)
    assert VARIABLE_TABLE.keys() >= names("low high step size total max_total choices permutation")


@pytest.mark.parametrize("name", ["run", "noisy"])
def test_format_1_reports_and_resumes(name):
    shutil.copytree(FIXTURES / "format1", "old")
    folder = Path("old", name)
    stored, before = as_stored(folder)
    command("report", folder)
    assert "too fast" in (folder / "report.html").read_text()
    [same] = document("resume", folder)["runs"]
    assert journal(folder) == stored and same.keys() >= before.keys()
    assert (same["N"], same["failed"]) == (before["N"], before["failed"])
    assert name == "noisy" or same["fun"] == before["fun"]
    assert document("resume", folder, "--max-evals", "40")["runs"][0]["N"] == 40
    extended = journal(folder)
    assert extended[:16] == stored
    assert len({str((line["x"], line.get("seed"))) for line in extended}) == 40


def test_a_newer_format_is_refused():
    shutil.copytree(FIXTURES / "format1", "new")
    Path("new/run/run.json").write_text('{"format": 999}')
    for verb in ("resume", "report"):
        assert "needs a newer bpbopt" in command(verb, "new/run", status=2).stderr


@pytest.mark.parametrize("name", ["run", "noisy"])
def test_format_2_reports_and_resumes(name):
    shutil.copytree(FIXTURES / "format2", "old")
    folder = Path("old", name)
    stored, before = as_stored(folder)
    command("report", folder)
    assert "too thin" in (folder / "report.html").read_text()
    done = command("resume", folder, "--json")
    [same] = json.loads(done.stdout)["runs"]
    assert (
        journal(folder) == stored and same.keys() >= before.keys() and "warning" not in done.stderr
    )
    assert (same["N"], same["failed"], same["feasible"]) == (before["N"], before["failed"], True)
    assert name == "noisy" or (same["x"], same["outputs"]) == (before["x"], before["outputs"])
    command("resume", folder, "--max-evals", "40")
    extended = journal(folder)
    assert extended[:24] == stored and len({line["workdir"] for line in extended}) == 40
    assert len({str((line["x"], line.get("seed"))) for line in extended}) == 40


def test_format_2_with_a_trade_off_imports_and_tries():
    shutil.copytree(FIXTURES / "format2", "old")
    stored, before = as_stored("old/past")
    command("report", "old/past")
    [same] = document("resume", "old/past")["runs"]
    assert journal("old/past") == stored and (same["imported"], same["further_tries"] > 0) == (
        4,
        True,
    )
    assert all(same[key] == before[key] for key in ("N", "failed", "further_tries"))
    members = zip(same["front"], before["front"], strict=True)
    assert all(now.items() >= then.items() for now, then in members)


def test_format_1_takes_a_limit():
    shutil.copytree(FIXTURES / "format1", "old")
    config = Path("old/run/config.toml")
    least = sorted(line["value"] for line in journal("old/run") if line["value"] is not None)[5]
    limit = f'[problem]\nconstraints = ["value >= {least}"]'
    config.write_text(config.read_text().replace("[problem]", limit))
    assert document("resume", "old/run")["runs"][0]["fun"] == least
    assert json.loads(Path("old/run/run.json").read_text())["format"] == 4


def test_format_3_with_instances_a_test_and_caps():
    shutil.copytree(FIXTURES / "format3", "old")
    stored, before = as_stored("old/run")
    assert any(line.get("stopped") for line in stored)
    command("report", "old/run")
    assert document("best", "old/run")["test"].items() >= before["test"].items()
    [same] = document("resume", "old/run")["runs"]
    assert same.keys() >= before.keys() and journal("old/run") == stored
    assert all(same[key] == before[key] for key in ("x", "fun", "N", "failed"))
    assert same["test"].items() >= before["test"].items()
    command("resume", "old/run", "--max-evals", "30")
    extended = journal("old/run")
    assert extended[: len(stored)] == stored and len(extended) >= len(stored) + 6
    assert len({str((line["x"], line["instance"])) for line in extended}) == len(extended)


def test_format_3_with_curves():
    shutil.copytree(FIXTURES / "format3", "old")
    stored, before = as_stored("old/steps")
    command("report", "old/steps")
    [same] = document("resume", "old/steps")["runs"]
    assert journal("old/steps") == stored and before["steps"]["stopped"]
    assert all(same[key] == before[key] for key in ("x", "fun", "N"))
    assert same["steps"]["work"] == before["steps"]["work"]
    assert document("resume", "old/steps", "--max-steps", "60")["runs"][0]["steps"]["work"] > 55


def test_format_3_with_continuous_values_bounds_and_a_related_study():
    shutil.copytree(FIXTURES / "format3", "old")
    stored, before = as_stored("old/guided")
    assert any("bounds" in line for line in stored) and any("rows" in line for line in stored)
    command("report", "old/guided")
    [same] = document("resume", "old/guided")["runs"]
    assert journal("old/guided") == stored and same["related"][0]["rows"] == 6
    assert all(same[key] == before[key] for key in ("x", "fun", "N", "imported"))
    assert document("resume", "old/guided", "--max-evals", "16")["runs"][0]["N"] == 16


@pytest.mark.parametrize("version", ["format3", "format4"])
def test_a_noisy_run_keeps_its_confirmed_answer(version):
    """Format 3 has no roles in its journal, so they have to be inferred."""
    shutil.copytree(FIXTURES / version, "old")
    stored, before = as_stored("old/noisy")
    assert before["start"]["is_beaten"] and any("role" in line for line in stored) == (
        "4" in version
    )
    Path("old/noisy/result.json").unlink()
    for same in (document("best", "old/noisy"), document("resume", "old/noisy")["runs"][0]):
        assert same["x"] == before["x"] and same["evidence"].items() >= before["evidence"].items()
        assert same["interval"] == pytest.approx(before["interval"])
        assert same["start"]["gain_interval"] == pytest.approx(before["start"]["gain_interval"])
    assert journal("old/noisy") == stored
    [longer] = document("resume", "old/noisy", "--max-evals", "60")["runs"]
    extended = journal("old/noisy")
    assert extended[:30] == stored and longer["evidence"]["is_confirmed"]
    assert len({str((line["x"], line["seed"])) for line in extended}) == 60
