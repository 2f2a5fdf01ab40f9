"""Configs and models that tests of several subjects write."""

import os
from pathlib import Path

from bpbopt.config.loading import Config
from bpbopt.storage.sheets.sheet import Sheet
from bpbopt.study.actions.suggestions import suggest
from tests.support.files import journal, lines, write


def own_problem(body, problem="", stop="max_evals = 30"):
    write("model.py", "import os, sys, time\n\ndef cost(x):\n    " + body.replace("\n", "\n    "))
    write(
        "config.toml",
        f'seed = 1\n[problem]\npython = "model.py:cost"\n{problem}\n'
        f"[variables]\na = {{ low = 0, high = 11 }}\n[stop]\n{stop}",
    )


#: Set BPBOPT_KILLS=100 for the full trial.
KILLS = int(os.environ.get("BPBOPT_KILLS", 6))


#: A model that logs to the file `calls` begins with this line, so that `hold_after` can stop it.
HOLD = (
    'while os.path.exists("hold") and len(open("calls").readlines()) >= int(open("hold").read()): '
    "time.sleep(0.01)"
)


def hold_after(further_calls, folder="."):
    """Keep the next run from ending before it is killed, however late the kill comes."""
    Path(folder, "calls").touch()
    return write(Path(folder, "hold"), str(len(lines(Path(folder, "calls"))) + further_calls))


def logging_study(budget=40, seconds=0.0, method="adaptive"):
    write(
        "study/model.py",
        f"""
        import json, os, time

        def cost(x):
            {HOLD}
            time.sleep({seconds})
            with open("calls", "a") as file:
                file.write(json.dumps(x["v"].tolist()) + "\\n")
            return None if x["v"][0] == 9 else float(((x["v"] - 3) ** 2).sum())
        """,
    )
    return write(
        "study/config.toml",
        f"""
        seed = 5
        [problem]
        python = "model.py:cost"
        [variables]
        v = {{ low = 0, high = 9, size = 12 }}
        [search]
        method = "{method}"
        K = 6
        [stop]
        max_evals = {budget}
        """,
    )


def points(folder):
    return [str(line["x"]["v"]) for line in journal(folder)]


DE_JONG = """\
seed = 1
[problem]  # café
function = "de_jong"
n = 200
k = 4
[search]
method = "paper"
K = 30
delta = 0.1
[stop]
max_evals = 10000
"""


REACTION = """
[problem]
objective = "yield"
maximize = true
[variables]
heat = { low = 0, high = 100, step = 5 }
base = { choices = ["a", "b", "c"] }
"""


def reaction_yield(heat, base):
    return 90 - (heat - 65) ** 2 / 50 - 9 * "bca".index(base)


def suggested(rows, count=4, config=REACTION, header="heat,base,yield", **pins):
    study = Config(write("config.toml", config)).study_for_a_sheet()
    write("s.csv", "\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return suggest(study, Sheet.at(Path("s.csv"), study.problem), count, **pins)[1]
