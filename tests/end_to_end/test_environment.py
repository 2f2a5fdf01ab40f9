"""`[parallel.env]` and the keyword `env`, on every back end but Dask, which has its own tests."""

import json
import os
import re
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

from bpbopt import Integers, minimize
from bpbopt.errors import InputError
from bpbopt.slaves.environment import applied, checked_environment
from tests.support.command import bpbopt, document
from tests.support.files import ROOT, journal, lines, write

MODEL = """
    import os
    AT_IMPORT = os.environ["DEVICE"]

    def cost(x):
        with open("seen", "a") as file:
            file.write(f"{os.environ['BPBOPT_SLAVE']} {AT_IMPORT} {os.environ['NOTE']}\\n")
        return x["a"]
"""
SEEN = ["0 7 $HOME *", "1 b,c $HOME *"]


def python_problem(problem="", env='DEVICE = [7, "b,c"]\nNOTE = "$HOME *"'):
    write("model.py", MODEL)
    write(
        "config.toml",
        f'seed = 1\n[problem]\npython = "model.py:cost"\n{problem}\n'
        f"[variables]\na = {{ low = 0, high = 7 }}\n[parallel.env]\n{env}\n",
    )


@pytest.mark.parametrize(
    ("arguments", "ranks", "problem", "slaves"),
    [
        (["run"], None, "", 1),
        (["check"], None, "", 1),
        (["run", "--slaves", 2], None, "timeout = 100", 2),
        (["run"], 3, "", 2),
        (["sweep", "2,4", 1, "--slaves", 2], None, "", 2),
    ],
)
def test_each_slave_imports_the_module_with_its_entry(arguments, ranks, problem, slaves):
    python_problem(problem)
    bpbopt(*arguments, ranks=ranks)
    assert sorted(set(lines("seen"))) == SEEN[:slaves]


def test_a_resume_keeps_the_variables():
    python_problem()
    bpbopt("run", "--max-evals", 2, "--out", "a")
    bpbopt("resume", "a", "--max-evals", 4)
    assert lines("seen") == SEEN[:1] * 4


@pytest.mark.parametrize(("arguments", "ranks"), [(["--slaves", 3], None), ([], 4)])
def test_a_short_list_is_refused_before_anything_runs(arguments, ranks):
    python_problem()
    said = " ".join(bpbopt("run", *arguments, ranks=ranks, status=2).stderr.split())
    assert "line 8: env: DEVICE has 2 entries, but there are 3 slaves" in said
    assert not Path("seen").exists() and not Path("runs").exists()


def test_an_executor_with_more_workers_than_entries_is_refused():
    with ThreadPoolExecutor(3) as executor, pytest.raises(ValueError, match="there are 3 slaves"):
        minimize(abs, Integers(0, 9), executor=executor, env={"DEVICE": [0, 1]})


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executors_slaves_start_with_their_entries(kind):
    def f(x):
        at_start = psutil.Process().environ()["DEVICE"]
        return {"value": x, "device": int(at_start), "slave": int(os.environ["BPBOPT_SLAVE"])}

    with kind(2) as executor:
        result = minimize(f, Integers(0, 3), executor=executor, env={"DEVICE": [10, 11]})
    assert {(row["slave"], row["device"]) for row in result.evaluations} == {(0, 10), (1, 11)}
    assert "DEVICE" not in os.environ


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="OpenBLAS needs two cores for this")
@pytest.mark.parametrize("workers", [0, 1])
def test_the_thread_count_takes_effect_and_the_callers_environment_returns(workers):
    def threads(x=None):
        return min(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

    minimize(threads, Integers(0, 1))  # This loads the libraries that a run needs.
    before = dict(os.environ)
    result = minimize(threads, Integers(0, 1), workers=workers, env={"OMP_NUM_THREADS": 2})
    assert result.fun == 2
    assert dict(os.environ) == before and threads() == 1


def test_serial_runs_in_two_threads_cannot_have_different_values():
    errors = []

    def other_run():
        try:
            minimize(abs, Integers(0, 1), env={"DEVICE": "1"})
        except ValueError as error:
            errors.append(str(error))

    def f(x):
        thread = threading.Thread(target=other_run)
        thread.start()
        thread.join()
        return int(os.environ["DEVICE"])

    assert minimize(f, Integers(0, 0), env={"DEVICE": "0"}).fun == 0
    assert "threads share one environment" in errors.pop()
    assert minimize(f, Integers(0, 0), env={"DEVICE": "1"}).fun == 1
    assert not errors and "DEVICE" not in os.environ


def test_pythonpath_reaches_a_python_objective():
    write("library/helper_of_the_model.py", "")
    python_problem(env='DEVICE = 0\nNOTE = ""\nPYTHONPATH = "library"')
    write("model.py", "import helper_of_the_model\ndef cost(x): return 1")
    assert document("check")["fun"] == 1


@pytest.mark.parametrize(
    ("env", "complaint"),
    [
        ("A=1", "must give each variable a value"),
        ({"A=B": "1"}, "is no name"),
        ({"BPBOPT_SLAVE": "1"}, "is set by bpbopt"),
        ({"A": []}, "empty list"),
        ({"A": True}, "true or false"),
        ({"A": [[0, 1], [2, 3]]}, "must be a text"),
        ({"A": "a\0"}, "NUL"),
    ],
)
def test_bad_names_and_values(env, complaint):
    with pytest.raises(ValueError, match=complaint):
        minimize(abs, Integers(0, 1), env=env)


_VALUES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters())


@given(st.dictionaries(st.just("DEVICE") | st.text(), _VALUES | st.lists(_VALUES), max_size=2))
def test_any_table_is_refused_or_can_be_applied_and_undone(table):
    before = dict(os.environ)
    try:
        environment = checked_environment("env", table)
    except InputError:
        return
    with applied(environment):
        for name, value in table.items():
            assert os.environ[name] == str(value[0] if isinstance(value, list) else value)
    assert dict(os.environ) == before


def test_the_recipe_for_several_gpus():
    manual = (ROOT / "docs" / "parallel.md").read_text("utf-8")
    for name, text in re.findall(r'```\w+ title="(gpus/.+?)"\n(.*?)```', manual, re.S):
        write(name, text)
    assert document("run", "gpus/config.toml", "--out", "a")["runs"][0]["x"] == {"rate": 0.01}
    given = {
        (line["slave"], *map(line["outputs"].get, ("first_gpu", "gpus", "threads")))
        for line in journal("a")
    }
    assert given == {(0, 0, 2, 8), (1, 2, 2, 8)}


@pytest.mark.parametrize("padding", [0, 200_000])
def test_a_worker_unpacks_the_job_once_and_a_large_job_is_not_sent_with_every_task(padding):
    class Objective:
        def __init__(self):
            self.padding = bytes(padding)

        def __setstate__(self, state):
            with Path("unpacked").open("a") as file:
                file.write(json.dumps(os.getpid()) + "\n")

        def __call__(self, x):
            return x

    class Counting(ProcessPoolExecutor):
        with_the_job = 0

        def submit(self, function, order):
            self.with_the_job += order.job is not None
            return super().submit(function, order)

    with Counting(2) as executor:
        result = minimize(Objective(), Integers(0, 39), executor=executor, method="random")
    assert (result.nfev, result.failures) == (40, {})
    assert len(lines("unpacked")) == len(set(lines("unpacked")))
    assert executor.with_the_job < 20 if padding else executor.with_the_job == 40
