"""The two promises. Only ever add to this file, and never regenerate the folders in format1/."""

import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import pytest
import typer
from helpers import ROOT, document, journal
from helpers import bpbopt as command

import bpbopt
from bpbopt.api.functions import Options
from bpbopt.api.setup import SearchOptions
from bpbopt.cli.app import app
from bpbopt.config.schema import SECTIONS, VariableTable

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
    "search": "method sample_size radius delta metric",
    "stop": "max_evals max_seconds target",
    "parallel": "slaves",
}


def names(text):
    return set(text.split())


def test_public_names():
    assert set(bpbopt.__all__) == names(
        "Choice Integers Optimizer Permutation Result RunError __version__ maximize minimize"
    )
    assert {field.name for field in dataclasses.fields(bpbopt.Result)} == names(
        "x fun nfev nit success message stop_reason seed stderr interval failures timing history"
    )
    search = names(
        "method max_evals max_seconds target seed x0 sample_size radius delta metric noisy "
        "feasible run_dir"
    )
    assert SearchOptions.__optional_keys__ == search
    assert Options.__optional_keys__ == search | names(
        "workers executor vectorized timeout callback"
    )


@pytest.mark.parametrize("function", SIGNATURES)
def test_signatures(function):
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    assert str(bare) == SIGNATURES[function]


def test_flags_and_config_keys():
    for name, each in typer.main.get_command(app).commands.items():
        flags = {flag for p in each.params for flag in p.opts + p.secondary_opts if flag[0] == "-"}
        assert flags == names(FLAGS[name])
    assert {k: set(model.model_fields) for k, model in SECTIONS.items()} == {
        section: names(keys) for section, keys in KEYS.items()
    }
    assert set(VariableTable.model_fields) == names(
        "low high step size total max_total choices permutation"
    )


@pytest.mark.parametrize("name", ["run", "noisy"])
def test_format_1_reports_and_resumes(name):
    shutil.copytree(ROOT / "tests" / "format1", "old")
    folder = Path("old", name)
    stored, [before] = journal(folder), json.loads((folder / "result.json").read_text())["runs"]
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
    shutil.copytree(ROOT / "tests" / "format1", "new")
    Path("new/run/run.json").write_text('{"format": 999}')
    for verb in ("resume", "report"):
        assert "needs a newer bpbopt" in command(verb, "new/run", status=2).stderr
