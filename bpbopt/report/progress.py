"""How far a run has come, from its folder alone."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bpbopt._util.texts import shortened
from bpbopt.storage.status import status_of
from bpbopt.study.results.formatting import rough, setting

_MOST_IDLE = 64


class Task(NamedTuple):
    slave: int
    #: What it is evaluating, and for how many seconds. An idle slave has neither.
    what: str | None = None
    seconds: float | None = None


class Progress(NamedTuple):
    is_running: bool
    #: These two count all repeats together.
    evaluations: int
    max_evals: int | None
    #: It is None unless the run is under way and has a pace to go by.
    seconds_left: float | None
    tasks: list[Task]
    #: Why trials cannot run just now, such as a licence that is away.
    waits_because: str | None = None

    def document(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if name != "tasks"}

    def sentence(self) -> str:
        budget = f" of {self.max_evals:,}" if self.max_evals else ""
        left = "" if self.seconds_left is None else f", with about {rough(self.seconds_left)} left"
        count = f"Still running: {self.evaluations:,}{budget} evaluations"
        return (
            f"{count}. Waiting: {self.waits_because}" if self.waits_because else f"{count}{left}."
        )


def progress_of(folder: Path, config: Mapping[str, Any], count: int) -> Progress:
    """Return how far the run in `folder` has come, and what its slaves are doing.

    `config` is the config stored in that folder. `count` is the number of evaluations that the
    folder's files show.
    """
    status = status_of(folder)
    budget = config.get("stop", {}).get("max_evals")
    functions = config.get("problem", {}).get("function")
    runs = config.get("repeats", 1) * (len(functions) if isinstance(functions, list) else 1)
    budget = budget * runs if isinstance(budget, int) and isinstance(runs, int) else None
    if not status:
        return Progress(status is not None, count, budget, None, [])
    now = time.time()
    left = status["seconds_left"]
    busy = {
        task["slave"]: Task(task["slave"], _what(task), max(now - task["since"], 0))
        for task in status["tasks"]
    }
    slaves = range(min(status["slaves"], max(len(busy), _MOST_IDLE)))
    return Progress(
        True,
        max(status["evaluations"], count),
        status["max_evals"],
        None if left is None else max(left - (now - status["time"]), 0),
        [busy.get(slave, Task(slave)) for slave in sorted({*busy, *slaves})],
        status.get("waits_because"),
    )


def _what(task: Mapping[str, Any]) -> str:
    if "x" not in task:
        return f"{task['points']:,} points"
    what = ", ".join(f"{name} = {setting(value)}" for name, value in task["x"].items())
    what = shortened(what)
    what += f" on {task['instance']}" if "instance" in task else ""
    return what + f", and {task['points'] - 1:,} more" * (task["points"] > 1)
