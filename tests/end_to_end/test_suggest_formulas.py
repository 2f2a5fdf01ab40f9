"""`suggest` makes use of the objective's formula."""

import json

import numpy as np

from tests.support.command import bpbopt
from tests.support.files import write


def suggested(folder, problem):
    variables = "".join(f"{name} = {{ low = 0, high = 10 }}\n" for name in "abc")
    config = write(folder / "config.toml", f"[problem]\n{problem}\n[variables]\n{variables}")
    rows = np.random.default_rng(0).integers(0, 11, (12, 3))
    lines = "".join(f"{a},{b},{c},{a - b},{a + b - 2 * c + 4}\n" for a, b, c in rows)
    sheet = write(folder / "sheet.csv", f"a,b,c,u,v\n{lines}2.5,1,1,1.5,5.5\n4,4,4,,\n")
    done = bpbopt("suggest", sheet, "-c", config, "-n", "3", "--json")
    return json.loads(done.stdout)


def test_linear_outputs_are_matched_from_a_few_rows(tmp_path):
    rows = suggested(tmp_path, 'objective = "(u - 3)**2 + (v - 10)**2"')["suggestions"]
    points = [[row[name] for name in "abc"] for row in rows]
    assert min((a - b - 3) ** 2 + (a + b - 2 * c - 6) ** 2 for a, b, c in points) <= 2


def test_a_known_cost_is_predicted_exactly_and_an_output_is_not(tmp_path):
    found = suggested(tmp_path, 'objective = "2*a + b + c"\nconstraints = ["v >= 12"]')
    assert len(found["suggestions"]) == 3
    for x, predicted in zip(found["suggestions"], found["predictions"], strict=True):
        cost = 2 * x["a"] + x["b"] + x["c"]
        assert predicted["2*a + b + c"] == {"value": cost, "interval": [cost, cost]}
        assert np.ptp(predicted["v"]["interval"]) > 0
