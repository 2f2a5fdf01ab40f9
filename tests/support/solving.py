"""Giving a small problem to bpbopt, and holding what it says to the enumeration."""

import json
import pickle
from dataclasses import dataclass
from pathlib import Path

import pytest
import tomli_w

from bpbopt import RunError, maximize, minimize, step
from tests.support.enumeration import answers_of, enumerated, front_of
from tests.support.files import ROOT, write
from tests.support.small_problems import key_of, plain

#: Both are beyond any small problem, so that only the search itself ends a run.
_BUDGET = _MOST_FAILURES = 200


@dataclass
class Claim:
    """What bpbopt says of a run. None stands for what this source does not say."""

    answer: str | None
    fun: float | None
    feasible: bool
    #: This maps the key of each point of a front to its objectives.
    front: dict | None = None
    evaluations: int | None = None
    failures: int | None = None
    stop_reason: str | None = None
    broken: list | None = None

    @classmethod
    def of_result(cls, result):
        counts = result.nfev, sum(result.failures.values()), result.stop_reason
        return cls(_key(result.x), result.fun, result.feasible, _front(result.front), *counts)

    @classmethod
    def of_document(cls, entry):
        """Read an entry of `runs` in result.json, or what `best --json` prints."""
        return cls(
            *(_key(entry["x"]), entry["fun"], entry["feasible"] and entry["x"] is not None),
            *(_front(entry.get("front", [])), entry.get("N"), entry.get("failed")),
            entry.get("stop_reason"),
            [limit["constraint"] for limit in entry["limits"] if not limit["met"]],
        )


def _key(x):
    return None if x is None else key_of(x)


def _front(members):
    front = {key_of(each["x"]): tuple(each["objectives"].values()) for each in members}
    assert len(front) == len(members), "the front holds a point twice"
    return front


def solve(problem, **options):
    """Run it through the Python API. Return the result, and the keys of the points evaluated.

    With `steps`, each step reports the final outputs.
    """
    calls = []
    keywords = problem.statement() | options
    optimize = maximize if keywords.pop("maximize", False) else minimize

    def evaluate(x):
        calls.append(key_of(x))
        outputs = problem(x)
        for _ in range(options.get("steps", 1) - 1 if outputs else 0):
            step(outputs)
        return outputs

    try:
        result = optimize(
            evaluate,
            {name: variable.for_python() for name, variable in problem.variables.items()},
            **{"method": problem.method, "sample_size": problem.sample_size, "seed": 1},
            **{"max_evals": _BUDGET, "max_failures": _MOST_FAILURES, "x0": plain(problem.start)},
            **keywords,
        )
    except RunError as error:
        assert "all failed" in str(error)
        result = error.result
    return result, calls


def write_study(problem, folder, dies_at=None):
    """Write it as a config. Its model logs each call, and once kills its process at `dies_at`."""
    write(
        folder / "model.py",
        f"""
        import os, pickle, signal, sys
        from pathlib import Path

        sys.path.insert(0, {str(ROOT)!r})
        from tests.support.small_problems import key_of

        HERE = Path(__file__).parent
        PROBLEM = pickle.loads((HERE / "problem.pickle").read_bytes())

        def model(x):
            done = len((HERE / "calls").read_text().splitlines())
            if done == {dies_at} and not (HERE / "died").exists():
                (HERE / "died").touch()
                os.kill(os.getpid(), signal.SIGKILL)
            with (HERE / "calls").open("a") as file:
                print(key_of(x), file=file)
            return PROBLEM(x)
        """,
    )
    write(folder / "calls", "")
    (folder / "problem.pickle").write_bytes(pickle.dumps(problem))
    settings = problem.statement()
    if data := settings.get("data"):
        rows = [data, *zip(*data.values(), strict=True)]
        write(folder / "data.csv", "".join(",".join(map(str, row)) + "\n" for row in rows))
        settings["data"] = "data.csv"
    variables = {name: each.for_config() for name, each in problem.variables.items()}
    for name, keys in variables.items():
        if items := keys.get("catalogue"):
            rows = [["item", *next(iter(items.values()))]]
            rows += [[label, *cells.values()] for label, cells in items.items()]
            lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
            keys["catalogue"] = write(folder / f"{name}.csv", "\n".join(lines) + "\n").name
    tables = {
        "seed": 1,
        "quantities": settings.pop("quantities", {}),
        "problem": {"python": "model.py:model"} | settings,
        "variables": variables,
        "search": {"method": problem.method, "sample_size": problem.sample_size},
        "stop": {"max_evals": _BUDGET, "max_failures": _MOST_FAILURES},
    }
    tables |= {"start": plain(problem.start)} if problem.start else {}
    return write(folder / "config.toml", tomli_w.dumps(tables))


def strictly_read(text):
    def refuse(word):
        raise AssertionError(f"{word} is no part of JSON")

    return json.loads(text, parse_constant=refuse)


def stored_entry(folder):
    [entry] = strictly_read(Path(folder, "result.json").read_text())["runs"]
    return entry


def assert_true(claim, problem, calls):
    """A run that has stopped early is held to the truth about the points that it has tried."""
    everything = enumerated(problem)
    assert len(set(calls)) == len(calls), "a point was evaluated twice"
    assert set(calls) <= everything.keys(), "a forbidden point was evaluated"
    rows = {key: everything[key] for key in calls}
    states = [row.state for row in rows.values()]
    if claim.stop_reason is not None:
        endings = {"exhausted"} if len(rows) == len(everything) else set()
        endings |= {"local_minimum"} if problem.method == "paper" else set()
        if set(states) == {"failed"} and len(rows) == len(everything):
            endings = {"failed"}
        if "feasible" in states and not problem.goals:
            endings = {"satisfied"}
        assert claim.stop_reason in endings, "the reason to stop is wrong"
    assert claim.evaluations in (None, len(rows)), "the count of evaluations is wrong"
    assert claim.failures in (None, states.count("failed")), "the count of failures is wrong"
    assert claim.feasible == ("feasible" in states), "the feasibility is wrong"
    assert claim.answer in (answers_of(problem, rows) or {None}), "the answer is wrong"
    row = rows.get(claim.answer)
    assert claim.fun == (close_to(row.values[0]) if row and row.values else None), "fun is wrong"
    if row and claim.broken is not None:
        broken = [problem.statement()["constraints"][index] for index in row.broken]
        assert claim.broken == broken, "the list of broken constraints is wrong"
    if len(problem.goals) > 1 and claim.front is not None:
        front = {key: tuple(map(close_to, rows[key].values)) for key in front_of(problem, rows)}
        assert claim.front == front, "the front is wrong"


def close_to(exact):
    return pytest.approx(float(exact), rel=1e-14, abs=0)
