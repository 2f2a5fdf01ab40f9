"""A method that a config names, through the command."""

from pathlib import Path

import pytest

from tests.support.command import answer, bpbopt, document
from tests.support.files import journal, write


@pytest.fixture(autouse=True)
def study():
    write(
        "mine.py",
        """
        import bpbopt

        class Neighbours(bpbopt.Method):
            def propose(self, history, count):
                if history.best is None:
                    return history.random(count)
                return history.ball(history.best, radius=1, count=count)

        def cost(x):
            return abs(x["a"] - 3) + abs(x["b"] - 7)
        """,
    )
    write(
        "config.toml",
        """
        seed = 1
        [problem]
        python = "mine.py:cost"
        [variables]
        a = { low = 0, high = 30 }
        b = { low = 0, high = 30 }
        [search]
        method = "mine.py:Neighbours"
        """,
    )


def test_it_repeats_resumes_and_reports_on_any_back_end():
    serial = document("run", "--out", "a", "--repeats", 2)["runs"]
    assert [run["fun"] for run in serial] == [0, 0] and serial[0]["method"] == "mine.py:Neighbours"
    bpbopt("run", "--out", "b", "--max-evals", 12, "--slaves", 2, "-K", 8)
    [resumed] = document("resume", "b", "--max-evals", 1000, "--slaves", 2, "--parallel")["runs"]
    assert resumed["fun"] == 0 and len(journal("b")) == resumed["N"]
    assert answer(document("run", "--out", "c", "--slaves", 2)["runs"][0]) == answer(serial[0])
    Path("mine.py").unlink()  # Reading a folder runs none of the user's code.
    bpbopt("report", "a")
    assert document("best", "a")["x"] == {"a": 3, "b": 7}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine.py:Neighbors", 'has no class "Neighbors". Did you mean "Neighbours"'),
        ("mine.py:cost", "is not a subclass of bpbopt.Method"),
        ("other.py:Neighbours", "there is no file"),
    ],
)
def test_a_wrong_name_is_refused(name, message):
    assert message in bpbopt("run", "--method", name, status=2).stderr
