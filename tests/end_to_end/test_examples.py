import csv
from pathlib import Path

import pytest

from tests.support.command import bpbopt, document
from tests.support.files import CONFIGS, journal, write
from tests.support.marks import needs


@pytest.mark.parametrize("flags", [[], ["--command"]])
def test_init_check_and_run(flags):
    bpbopt("init", "my study", *flags)
    checked = bpbopt("check", cwd="my study")
    assert (
        "9 variables, 1 of them continuous" in checked.stdout
        and "Expected run time" in checked.stdout
    )
    assert not Path("my study/runs").exists()
    assert document("run", "--max-evals", "12", cwd="my study")["runs"][0]["failed"] == 0


def test_init_overwrites_nothing():
    write("model.py", "mine")
    assert "model.py exists" in bpbopt("init", status=2).stderr
    assert list(Path().iterdir()) == [Path("model.py")] and Path("model.py").read_text() == "mine"


def test_check_fails_with_the_objective():
    bpbopt("init")
    write("model.py", "def cost(x):\n    raise OSError('no licence')")
    assert "OSError: no licence" in bpbopt("check", status=1).stderr


@pytest.mark.parametrize("name", ["scheduling", "gearbox"])
def test_examples_improve_on_their_first_point(name):
    [run] = document("run", CONFIGS / f"{name}.toml", "--max-evals", "60", "--out", "a")["runs"]
    assert run["fun"] < next(line["value"] for line in journal("a") if line["value"])


@needs("gcc", "libc6-dev")
def test_flags_shrink_the_object_file():
    arguments = ("--slaves", "2", "--max-evals", "24", "--out", "a")
    [run] = document("run", CONFIGS / "flags.toml", *arguments)["runs"]
    [kept] = Path("a/work").glob("*/words.o")
    assert kept.stat().st_size == run["fun"] < max(line["value"] for line in journal("a"))


@needs("calculix-ccx")
def test_the_truss_is_priced_from_its_catalogue_and_has_no_slender_tube():
    [run] = document("run", CONFIGS / "truss.toml", "--max-evals", "30", "--out", "a")["runs"]
    sheet = (CONFIGS / "truss" / "tubes.csv").read_text().splitlines()
    tubes = {row["tube"]: row for row in csv.DictReader(sheet[3:])}
    prices = [float(tubes[label]["price"]) for label in run["x"]["tubes"]]
    assert run["fun"] == pytest.approx(4 * sum(prices[:3]) + 4 * 2.828 * prices[3])
    assert 0 < run["outputs"]["sag"] <= 6 and not run["failed"]
    for line in journal("a"):
        diagonal = tubes[line["x"]["tubes"][3]]
        assert 2828 / (float(diagonal["inertia"]) / float(diagonal["area"])) ** 0.5 <= 120


def test_no_model_is_tried_twice():
    [run] = document("run", CONFIGS / "model.toml", "--max-evals", "8", "--out", "a")["runs"]
    tried = [line["x"] for line in journal("a")]
    assert len(set(map(str, tried))) == 8 and run["fun"] > 0.9
    assert all(("degree" in x) == (x["kernel"] == "poly") for x in tried)


def test_the_production_line():
    done = bpbopt("run", CONFIGS / "production_line.toml", "--max-evals", "24", "--out", "a")
    assert "95% interval" in done.stdout
    assert {sum(line["x"]["buffers"]) for line in journal("a")} == {21}


def test_the_compress_example():
    [run] = document("run", CONFIGS / "compress.toml", "--max-evals", "20")["runs"]
    smallest, *_, fastest = (entry["outputs"] for entry in run["front"])
    assert smallest["bytes"] < 0.95 * fastest["bytes"] and not run["failed"]
