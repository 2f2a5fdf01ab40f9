"""Reading a program's steps from what it prints, line by line while it runs."""

import re
import time
from math import inf

from bpbopt.objectives.command.last_line import number_in
from bpbopt.objectives.command.output_rules import Rules, patterns_for
from bpbopt.objectives.command.pattern_timer import PatternTimer
from bpbopt.objectives.command.scanner import Scanner
from bpbopt.objectives.family import own_family, spent_between
from bpbopt.objectives.following import Follower
from bpbopt.records.evaluation import VALUE, Outputs

_LINE_END = re.compile(rb"[\r\n]")
_LONGEST_LINE = 1_000_000
#: A program is taken to buffer its output if it runs for more than this number of seconds with no
#: report, and then prints more than this share of all its steps at once.
_BUFFERED_SECONDS, _BUFFERED_SHARE = 0.05, 0.5
_LOOK_SECONDS = 0.01


class StepLines:
    """A step is complete when each output of the objective has been printed once more.

    In a trade-off, some outputs may be printed only once. So a later step is complete as soon as
    the output that completed the first step is printed, or any output is printed twice.
    """

    def __init__(self, follower: Follower, rules: Rules, timer: PatternTimer) -> None:
        self._follower = follower
        self._wanted = follower.stepping.outputs
        self._awaited = set(self._wanted)
        self._rules = rules
        patterns = patterns_for(None, rules).items()
        self._patterns = {
            name: each._replace(takes_all=False) for name, each in patterns if name in self._wanted
        }
        self._timer = timer
        self._at_first = own_family().read()
        self._next_look = time.monotonic() + _LOOK_SECONDS
        #: `_slept` is the time that the program has slept, in seconds. `_worked` adds its processor
        #: time, as of the last look. `_silence` is how much of that is known to have had no report.
        self._slept = self._worked = self._silence = 0.0
        self._unfinished = [b"", b""]
        self._fresh: Outputs = {}

    def look(self) -> float:
        """Call this before each read. It returns the seconds until it wants to be called again.

        The wall clock would also count the time in which the program, or we, wait for a processor.
        """
        if self._follower.reports or self._silence > _BUFFERED_SECONDS:
            return inf
        self._silence = self._worked  # A read has followed that look, and has found no report.
        if time.monotonic() >= self._next_look:
            family = own_family()
            computed = spent_between(self._at_first, family.read())
            self._slept += _LOOK_SECONDS * family.is_asleep()
            self._worked = computed + self._slept
            self._next_look = time.monotonic() + _LOOK_SECONDS
        return _LOOK_SECONDS

    def feed(self, data: bytes, is_standard_output: bool) -> bool:
        """Return whether the program may go on."""
        follower = self._follower
        *lines, rest = _LINE_END.split(self._unfinished[is_standard_output] + data)
        self._unfinished[is_standard_output] = rest[-_LONGEST_LINE:]
        is_first, reports = not follower.reports, 0
        for line in filter(None, lines):
            for step in self._steps_ended_by(self._outputs_in(line, is_standard_output)):
                reports += 1
                if follower.stopped_after is None:  # It could not help what it printed later.
                    follower.report(step)
        is_late = is_first and self._silence > _BUFFERED_SECONDS
        if is_late and reports > max(_BUFFERED_SHARE * follower.stepping.steps.count, 1):
            follower.oddity = "buffered"
        return follower.stopped_after is None

    def _steps_ended_by(self, printed: Outputs) -> list[Outputs]:
        ended = []
        is_trade_off = len(self._follower.stepping.goals) > 1
        if is_trade_off and (repeated := self._fresh.keys() & printed.keys()):
            ended, self._awaited = [self._fresh], repeated
            self._fresh = {}
        self._fresh |= printed
        if self._awaited and self._awaited <= self._fresh.keys():
            ended, self._fresh = [*ended, self._fresh], {}
            self._awaited &= printed.keys() if is_trade_off else self._awaited
        return ended

    def _outputs_in(self, line: bytes, is_standard_output: bool) -> Outputs:
        scanner = Scanner(self._patterns, self._wanted, self._timer)
        scanner.feed(line)
        scanner.finish()
        printed: Outputs = {}
        if is_standard_output:
            as_json, bare = scanner.json_object(), number_in(scanner.last_line)
            printed = scanner.assigned | (as_json if isinstance(as_json, dict) else {})
            printed |= {} if bare is None else {VALUE: bare}
        plain = {
            name: printed[name]
            for name in self._wanted
            if name in printed and name not in self._rules
        }
        return plain | scanner.matched
