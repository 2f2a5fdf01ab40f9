import csv
import json
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.support.command import answer, bpbopt, document, finish, start
from tests.support.files import CONFIGS, SMOKE, write
from tests.support.processes import wait_for


def test_smoke_prints_and_writes_everything():
    done = bpbopt("run", SMOKE, "--out", "a")
    assert "x = [5 ×20]" in done.stdout and "no neighbour" in done.stdout
    assert all(heading in done.stdout for heading in ("N", "T_S", "S₁", "A₁"))
    assert done.stderr == "Saved in a\n"
    result = json.loads(Path("a/result.json").read_text())
    [run], [row] = result["runs"], result["table"]
    assert (result["format"], run["fun"], run["x"], run["T_P"]) == (4, 0, [5] * 20, None)
    assert run["S"] > 0 < run["A"] and run["T_S"] == pytest.approx(run["S"] + run["A"])
    assert row["S1"] == pytest.approx(1000 * row["S"] / row["N"])
    [timing] = csv.DictReader(Path("a/timing.csv").read_text().splitlines())
    history = list(csv.DictReader(Path("a/history.csv").read_text().splitlines()))
    assert int(timing["N"]) == int(history[-1]["evaluations"]) == run["N"]
    assert len(history) == run["iterations"]


def test_the_resolved_config_repeats_an_unseeded_run():
    write("config.toml", '[problem]\nfunction = "ring"\nn = 15\nm = 7')
    first = document("run", "--out", "a", "-K", "30")
    assert tomllib.loads(Path("a/config.toml").read_text())["search"]["sample_size"] == 30
    assert answer(document("run", "a/config.toml")["runs"][0]) == answer(first["runs"][0])


def test_repeats_and_functions_make_rows_of_means():
    write("c.toml", 'repeats = 2\n[problem]\nfunction = ["ring", "de_jong"]\nn = 12\nm = 5')
    result = document("run", "c.toml", "--seed", "7")
    assert [run["seed"] for run in result["runs"]] == [7, 8, 7, 8]
    assert [row["function"] for row in result["table"]] == ["ring", "de_jong"]
    assert result["table"][0]["N"] == (result["runs"][0]["N"] + result["runs"][1]["N"]) / 2


@pytest.mark.parametrize("rule", ["max_evals = 250", "target = 30000", "max_seconds = 0.01"])
def test_stop_rules(rule):
    write("config.toml", f'seed = 1\n[problem]\nfunction = "de_jong"\n[stop]\n{rule}')
    [run] = document("run")["runs"]
    assert run["stop_reason"] == rule.split()[0]
    assert {"max_evals": run["N"] == 250, "target": 0 < run["fun"] <= 30000}.get(rule.split()[0], 1)


def test_without_a_config_it_says_what_it_runs():
    done = bpbopt("run", "--max-evals", "1e2")
    assert "Rastrigin" in done.stderr and len(list(Path("runs").iterdir())) == 1


def test_a_run_is_never_overwritten():
    bpbopt("run", SMOKE, "--out", "a")
    before = Path("a/result.json").read_bytes()
    assert "already holds a run" in bpbopt("run", SMOKE, "--out", "a", status=2).stderr
    assert Path("a/result.json").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.toml"], "missing.toml"),
        ([SMOKE, "--out", "file/below"], "cannot write to the folder"),
        ([SMOKE, "-K", "0"], "-K: sample_size must be at least 1"),
        ([SMOKE, "--method", "papr"], 'Did you mean "paper"'),
    ],
)
def test_bad_usage_exits_2_before_any_work(arguments, message):
    write("file", "")
    assert message in bpbopt("run", *arguments, status=2).stderr
    assert not Path("runs").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_keeps_the_best_so_far(number):
    process = start("run", CONFIGS / "ring.toml", "--delay-ms", "1", "--out", "a")
    wait_for(Path("a/history.csv").exists)
    process.send_signal(number)
    assert "best value" in finish(process, 130).stdout
    [run] = json.loads(Path("a/result.json").read_text())["runs"]
    assert run["stop_reason"] == "interrupted" and run["fun"] > 0


@pytest.mark.parametrize("arguments", [["--help"], ["run", SMOKE]])
def test_neither_mpi_nor_matplotlib_is_imported(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "bpbopt", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports and "mpi4py" not in imports and "matplotlib" not in imports
