"""Items in objectives, files and reports, and catalogues that change between runs."""

import json
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bpbopt import Catalogue, Choice, Integers, Method, Optimizer, minimize
from tests.support.command import bpbopt, document
from tests.support.files import journal, write
from tests.support.reports import Page

TUBES = {f"T{i:02}": {"area": (i * 7 % 30) + 0.5, "bolts": i % 4} for i in range(30)}


def area(x):
    return x["tube"]["area"]


def write_tubes(rows=TUBES, name="tubes.csv"):
    lines = (f"{label},{row['area']},{row['bolts']}\n" for label, row in rows.items())
    write(name, "tube,area (mm²),bolts\n" + "".join(lines))


def project(rows=TUBES, more=""):
    write_tubes(rows)
    write("model.py", "def area(x):\n    return x['tube']['area']\n")
    config = """\
        seed = 1
        [problem]
        python = "model.py:area"
        [variables]
        tube = { catalogue = "tubes.csv" }
        [stop]
        max_evals = 8
        """
    write("config.toml", config + more)


def tried(folder="run"):
    return [line["x"]["tube"] for line in journal(folder)]


def without(*labels):
    return {label: row for label, row in TUBES.items() if label not in labels}


def test_an_objective_gets_rows_that_it_may_change():
    def spoil(x):
        assert type(x["pair"][0]["bolts"]) is int
        return x["tube"].pop("area") + sum(item.pop("area") for item in x["pair"])

    space = {"tube": Catalogue(TUBES), "pair": Catalogue(TUBES, 2)}
    start = {"tube": "T00", "pair": ["T00", {"name": "T00"}]}
    with ThreadPoolExecutor(2) as executor:
        result = minimize(spoil, space, x0=start, max_evals=12, executor=executor)
    best = {"name": "T00"} | TUBES["T00"]
    assert (result.x, result.failures) == ({"tube": best, "pair": [best, best]}, {})
    assert result.evaluations[0]["pair[1]"] == "T00"


def test_an_unnamed_catalogue_vectorised_and_with_a_method():
    class First(Method):
        def propose(self, history, count):
            assert all(point["area"] > 0 for point in history.points)
            return [label for label in TUBES if label not in history.points][:count]

    def areas(items):
        return [item["area"] for item in items]

    result = minimize(areas, Catalogue(TUBES), vectorized=True, method=First, max_evals=30)
    assert (result.x["name"], result.nfev) == ("T00", 30)
    again = minimize(lambda x: x["area"], Catalogue(TUBES), x0=result.x, max_evals=1)
    assert again.x == result.x


def test_tell_takes_rows_and_labels():
    optimizer = Optimizer(Catalogue(TUBES), max_evals=10, seed=0)
    first, second = optimizer.ask(2)
    optimizer.tell([first, second["name"]], [2, 1])
    assert optimizer.result().x == second
    with pytest.raises(ValueError, match='Did you mean "T05"'):
        optimizer.tell(["t05"], [1])


@pytest.mark.parametrize("ranks", [None, 3])
def test_slaves_get_rows(ranks):
    project()
    bpbopt("run", "--out", "run", "--slaves", "2", ranks=ranks)
    assert [line["value"] for line in journal("run")] == [TUBES[t]["area"] for t in tried()]


def test_a_folder_works_without_the_original_and_lists_no_untried_label():
    many = {f"T{i:04}": {"area": i + 0.5, "bolts": 2} for i in range(3000)}
    project(many)
    assert "mm², bolts 2" in bpbopt("check").stdout
    bpbopt("run", "--out", "run")
    Path("tubes.csv").unlink()
    assert "arning" not in bpbopt("resume", "run", "--max-evals", "12").stderr
    best = min(tried())
    cells = f"area {many[best]['area']} mm², bolts 2"
    assert f"tube = {best}\n    {cells}" in bpbopt("best", "run").stdout
    page = Page("run")
    assert cells in page.text
    assert json.dumps([page.figures, page.tables]).count('"T') < 200
    assert max(Path("run", name).stat().st_size for name in ("run.json", "config.toml")) < 2000


@pytest.mark.parametrize("edited", ["tubes.csv", "run/catalogues/tubes.csv"])
def test_items_may_be_added_removed_and_reordered_before_a_resume(edited):
    project(more='[start]\ntube = "T00"\n')
    bpbopt("run", "--out", "run")
    before = journal("run")
    rows = dict(reversed(without("T00").items())) | {"new": {"area": 1.0, "bolts": 1}}
    write_tubes(rows, edited)
    resumed = bpbopt("resume", "run", "--max-evals", "12", "--json")
    [run] = json.loads(resumed.stdout)["runs"]
    assert "No longer in the catalogue: T00" in resumed.stderr
    assert "has changed" not in resumed.stderr
    assert (run["N"], run["imported"], len(tried())) == (12, 0, 12)
    assert document("best", "run")["x"] == run["x"] != {"tube": "T00"}
    assert "T00" in json.dumps(Page("run").tables)
    [run] = document("resume", "run", "--max-evals", "100")["runs"]
    assert (run["x"], run["stop_reason"]) == ({"tube": "new"}, "exhausted")
    assert journal("run")[:8] == before
    assert sorted(tried()) == sorted(TUBES | rows)
    assert len({line["serial"] for line in journal("run")}) == 31
    assert all(
        line["value"] == (TUBES | rows)[line["x"]["tube"]]["area"] for line in journal("run")
    )
    write_tubes(TUBES | rows, edited)
    assert document("resume", "run")["runs"][0]["x"] == {"tube": "T00"}
    assert len(tried()) == 31
    assert len(list(Path("run/catalogues").iterdir())) == 2


def test_a_lone_catalogue_is_shown_by_its_attributes():
    project()
    assert "tube has 30 items, and the search compares them by area and bolts." in " ".join(
        bpbopt("check").stdout.split()
    )
    bpbopt("run", "--out", "run", "--max-evals", 25)
    assert "100%  #" not in bpbopt("best", "run").stdout
    page = Page("run")
    assert " mm², bolts " in page.text.partition("What to do next")[0]
    first, second = (page.figures[f"variable{each}"] for each in (1, 2))
    assert first["layout"]["xaxis"]["title"]["text"] == "tube.area (mm²)"
    assert second["layout"]["xaxis"]["title"]["text"] == "tube.bolts"
    for trace in first["data"]:  # The objective is the area, and dots are moved a little.
        assert trace["x"] == pytest.approx(trace["y"], abs=0.25)


def test_a_changed_cell_is_named_once_and_two_edits_are_refused():
    project()
    bpbopt("run", "--out", "run")
    shutil.copytree("run", "old")
    write_tubes(TUBES | {"T01": {"area": 9.25, "bolts": 1}})
    warning = "the area of T01 was 7.5, and is now 9.25"
    assert warning in " ".join(bpbopt("resume", "run").stderr.split())
    assert "changed" not in bpbopt("resume", "run").stderr
    assert warning in " ".join(bpbopt("run", "--from", "old").stderr.split())
    write_tubes(without("T01"))
    write_tubes(without("T02"), "run/catalogues/tubes.csv")
    assert "both been edited" in " ".join(bpbopt("resume", "run", status=2).stderr.split())


def test_a_broken_original_leaves_the_folder_as_it_was():
    project()
    bpbopt("run", "--out", "run")
    good = Path("tubes.csv").read_bytes()
    Path("tubes.csv").write_bytes(good + b"T00,1,1\n")
    assert "rows 2 and 32" in " ".join(bpbopt("resume", "run", status=2).stderr.split())
    assert Path("run/catalogues/tubes.csv").read_bytes() == good


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "paper", "sample_size": 4},
        {"noisy": True},
        {"instances": [1, 2], "test_instances": [3]},
        {"objectives": {"a": "min", "b": "max"}},
        {"constraints": ["b >= 1"], "objective": "a", "retry_failed": True},
    ],
)
def test_python_goes_on_without_a_removed_answer(options):
    def objective(x, **scenario):
        outputs = {"a": area(x) + x["k"], "b": x["tube"]["bolts"]}
        return outputs if options.keys() & {"objective", "objectives"} else outputs["a"]

    def run(rows, budget):
        space = {"tube": Catalogue(rows), "k": Integers(0, 3)}
        return minimize(objective, space, max_evals=budget, seed=1, run_dir="run", **options)

    first = run(TUBES, 16)
    gone, before = first.x["tube"]["name"], journal("run")
    with pytest.warns(UserWarning, match=f"No longer in the catalogue: {gone}"):
        second = run(without(gone), 32)
    assert gone not in [x["tube"]["name"] for x in (second.x, *(m["x"] for m in second.front))]
    assert journal("run")[: len(before)] == before
    assert gone not in tried()[len(before) :]
    searched = [line for line in journal("run") if line.get("instance") != 3]
    assert second.nfev == len(searched) <= 32
    assert gone in [row["tube"] for row in second.evaluations]
    assert document("best", "run")["x"]["tube"] == second.x["tube"]["name"]
    assert gone in json.dumps(Page("run").tables)


def test_choices_go_on_as_a_catalogue_and_guide_one():
    def by_label(x):
        return TUBES[x["tube"] if isinstance(x["tube"], str) else x["tube"]["name"]]["area"]

    minimize(by_label, {"tube": Choice(TUBES)}, max_evals=10, run_dir="run")
    shutil.copytree("run", "choices")
    with warnings.catch_warnings(action="error"):
        minimize(by_label, {"tube": Catalogue(TUBES)}, max_evals=30, run_dir="run")
    assert sorted(tried()) == list(TUBES)
    space = {"tube": Catalogue(dict(reversed(without("T00").items())))}
    result = minimize(by_label, space, past="run", max_evals=5)
    assert (result.x["tube"]["area"], result.nfev) == (1.5, 0)
    result = minimize(by_label, space, related=["run", "choices"], max_evals=6)
    assert [study["rows"] for study in result.related] == [30, 10]
    as_rows = [{"tube": result.x["tube"], "value": -1}]
    assert minimize(by_label, space, past=as_rows, max_evals=1).x == result.x


def test_suggest_predicts_for_an_untried_item():
    write_tubes({f"{i:03}": {"area": i + 0.5, "bolts": 2} for i in range(40)})
    config = '[problem]\nobjective = "mass"\n[variables]\ntube = { catalogue = "tubes.csv" }\n'
    write("config.toml", config + "k = { low = 0, high = 3 }\n")
    # A spreadsheet has turned the label 003 into 3.
    rows = "".join(f"{i},{i % 4},{2 * i}\n" for i in range(3, 40, 4))
    write("lab.csv", "tube,k,mass\n" + rows + "gone,1,0\n")
    found = document("suggest", "lab.csv", "-n", "2", "--fix", "tube=008")
    assert [x["tube"] for x in found["suggestions"]] == ["008"] * 2
    assert all(each["mass"]["interval"] for each in found["predictions"])
    assert found["best"]["x"]["tube"] == "003"
    assert any('has no option "gone"' in note for note in found["notes"])


def test_a_sweep_keeps_its_copy_and_refuses_other_items():
    project()
    sweep = ("sweep", "4", "1", "--out", "sweep")
    bpbopt(*sweep)
    bpbopt("check", "sweep/config.toml")
    write_tubes(without("T00"))
    assert "other items" in " ".join(bpbopt(*sweep, status=2).stderr.split())
