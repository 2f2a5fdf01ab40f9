"""The top of a report must say what was found, how sure it is, and what to do next."""

import shlex
from pathlib import Path

import pytest

from tests.support.browser import LAPTOP, PHONE, chromium, opened
from tests.support.command import bpbopt, document
from tests.support.files import write
from tests.support.marks import needs
from tests.support.reports import Page

BEAM = """\
seed = 1
[problem]
command = ["sh", "beam.sh", "{width}", "{height}", "{paint}"]
objective = "width * height"
constraints = ["strength >= 500"]
[variables]
width = { low = 1, high = 20 }
height = { low = 1, high = 10 }
paint = { choices = ["red", "blue"] }
[start]
width = 20
height = 10
paint = "red"
[stop]
max_evals = 60
"""


def beam():
    write("beam.sh", "echo strength = $(($1 * $2 * $2))\n")
    write("config.toml", BEAM)
    return bpbopt("run", "--out", "run").stdout


@needs("chromium")
def test_the_gain_the_changes_the_limit_and_the_command_are_on_the_first_screen():
    beam()
    best = document("best", "run")
    bpbopt("report", "run")
    with chromium() as browser:
        for viewport in (LAPTOP, PHONE):
            with opened(browser, Path("run/report.html"), viewport) as page:
                percent = round(100 * (1 - best["fun"] / 200))
                assert page.inner_text(".hero").startswith(f"{percent}% better")
                assert str(best["x"]["width"]) in page.locator("td .changed").all_inner_texts()
                assert "strength >= 500 is met" in page.inner_text("#settings")
                assert shlex.split(page.inner_text("#next pre")) == best["command"]
                parts = ["#verdict", "#settings", "#next pre"] + ["#picture"] * (viewport == LAPTOP)
                for box in (page.locator(part).first.bounding_box() for part in parts):
                    assert box["y"] + box["height"] <= viewport["height"]
                assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
        with opened(browser, Path("run/report.html")) as page:
            page.emulate_media(color_scheme="dark")
            ink = "document.querySelector('[data-plot]').layout.font.color"
            page.wait_for_function(f"{ink} === '#E4E9EE'")
            paper = page.evaluate("getComputedStyle(document.body).backgroundColor")
            assert paper == "rgb(21, 27, 33)"


def test_what_matters_is_ranked_for_a_limit_and_not_for_the_users_formula():
    assert "max_evals" not in beam()
    said = bpbopt("best", "run").stdout
    assert "What matters for strength" in said
    assert "What matters for width * height" not in said
    best = document("best", "run")
    assert best["models"]["strength"]["shares"]["paint"] < 0.05
    assert best["importance"] == best["models"]["width * height"]["shares"]


@pytest.mark.parametrize("noisy", ["true", "false"])
def test_an_answer_that_does_not_beat_the_start_is_not_called_the_best(noisy):
    write("model.py", "def f(x, seed=0):\n    return seed % 7 + x['n']\n")
    config = f"""\
        seed = 1
        start.n = 0
        problem = {{ python = "model.py:f", noisy = {noisy} }}
        variables.n = {{ low = 0, high = 5 }}
        stop.max_evals = 60
        """
    write("config.toml", config)
    said, page = bpbopt("run", "--out", "run").stdout, Page("run").text
    for text in (said, page):
        assert "No better than the start" in text
        assert "Best value" not in text
    assert "Keep the start" in page
    assert "% better" not in page
