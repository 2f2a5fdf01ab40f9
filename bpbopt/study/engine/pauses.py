"""Tasks that have asked to be tried again, as when a licence or a node is away."""

from math import inf
from time import monotonic
from typing import Generic, NamedTuple, TypeVar

from bpbopt._util.texts import last_lines
from bpbopt.errors import Unavailable

Task = TypeVar("Task")

#: The first pause lasts this number of seconds. Each further pause is twice as long as the last.
_FIRST_PAUSE = 0.5
#: No pause lasts more than this number of seconds, so that a run soon notices the end of a trouble.
_LONGEST_PAUSE = 60.0


class Refusals(NamedTuple):
    """How often a task has asked to be tried again, and when it first asked.

    The time is a reading of `time.monotonic`.
    """

    times: int = 0
    since: float = inf


class Pauses(Generic[Task]):
    """Makes a task that has asked to be tried again wait, along with the slave that it ran on.

    The slave pauses too, since any other task would be refused there as well. A success on any
    slave ends the pause of one task, since that slave works and may just have freed a licence.
    """

    def __init__(self, patience: float) -> None:
        """Start with no task and no slave paused.

        `patience` is the number of seconds for which a task may keep asking to be tried again.
        """
        self._patience = patience
        #: The tasks that pause, each with the time at which its pause ends.
        self._tasks: list[tuple[float, Task]] = []
        #: The time at which the pause of each pausing slave ends.
        self._slaves: dict[int, float] = {}
        #: How many tasks in a row each slave has refused.
        self._streaks: dict[int, int] = {}
        self._reason = ""
        #: The number of refusals so far.
        self.count = 0
        #: Whether a task has been refused for `patience` seconds or more, and no task has succeeded
        #: since. No task may start while this is true.
        self.is_overdue = False

    def __bool__(self) -> bool:
        return bool(self._tasks or self._slaves)

    @property
    def tasks(self) -> list[Task]:
        return [task for _, task in self._tasks]

    @property
    def reason(self) -> str | None:
        """The last line of the latest refusal, while any task pauses."""
        return self._reason if self._tasks else None

    def begin(self, slave: int, earlier: Refusals, detail: str) -> Refusals:
        """Start the pause of a slave whose task was refused. Return that task's new refusals."""
        now = monotonic()
        refusals = Refusals(earlier.times + 1, min(earlier.since, now))
        streak = self._streaks[slave] = self._streaks.get(slave, 0) + 1
        pause = min(_FIRST_PAUSE * 2 ** min(max(refusals.times, streak) - 1, 30), _LONGEST_PAUSE)
        deadline = refusals.since + self._patience
        self._slaves[slave] = min(now + pause, deadline) if now < deadline else now + pause
        self.is_overdue |= now >= deadline
        self._reason = "".join(last_lines(detail, 1))
        self.count += 1
        return refusals

    def hold(self, task: Task, slave: int) -> None:
        """Keep a task until the pause of `slave` ends."""
        self._tasks.append((self._slaves[slave], task))

    def note_success(self, slave: int) -> None:
        self._streaks.pop(slave, None)
        self.is_overdue = False
        if self._tasks:
            self._tasks[0] = -inf, self._tasks[0][1]

    def end_those_due(self) -> tuple[list[Task], list[int]]:
        """Return the tasks and the slaves whose pauses are over."""
        now = monotonic()
        tasks = [task for end, task in self._tasks if end <= now]
        slaves = [slave for slave, end in self._slaves.items() if end <= now]
        self._tasks = [(end, task) for end, task in self._tasks if end > now]
        self._slaves = {slave: end for slave, end in self._slaves.items() if end > now}
        return tasks, slaves

    def drop_tasks(self) -> None:
        self._tasks, self.is_overdue = [], False

    def error(self) -> Unavailable:
        return Unavailable(
            f"a trial has asked to be tried again for {self._patience:g} s (try_again_seconds), "
            f"so the run stopped: {self._reason}"
        )
