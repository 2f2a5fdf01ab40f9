"""A bound on the time of a user's pattern, since one that backtracks can take years."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

from bpbopt._util.platforms import needs_wsl
from bpbopt.records.evaluation import Failure

#: A pattern may take this much processor time, and more for each character of the text.
_SECONDS, _SECONDS_A_CHARACTER = 3.0, 1e-5
#: A pattern is stopped up to this long before the timeout, so that there is time to say so.
_MARGIN = 1.0
#: With fewer seconds than this left before the timeout, a pattern is not stopped early, since the
#: program has used up the time and the pattern is not to blame.
_LEAST_LEFT = 0.3


class _TimeIsUp(Exception):
    pass


def _interrupt(*_: object) -> None:
    raise _TimeIsUp


class PatternTimer:
    """Limits the time of the patterns of one evaluation, which runs in a child of `Isolated`."""

    def __init__(self, timeout: float | None = None) -> None:
        self._deadline = time.monotonic() + (timeout or inf)
        #: Once this is set, the evaluation has failed, and no more patterns need to be tried.
        self.failure: Failure | None = None

    @contextmanager
    def bounding(self, name: str, characters: int) -> Iterator[None]:
        """Stop the body if it takes too long. Only a signal can interrupt a regular expression."""
        if sys.platform == "win32":
            raise needs_wsl("command")
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        started = time.monotonic()
        left = self._deadline - started
        timers = [
            (signal.SIGVTALRM, signal.ITIMER_VIRTUAL, _SECONDS + characters * _SECONDS_A_CHARACTER)
        ]
        if _LEAST_LEFT < left < 1e8:  # A timer cannot be set to just any number.
            timers.append((signal.SIGALRM, signal.ITIMER_REAL, left - min(_MARGIN, left / 3)))
        handlers = {number: signal.signal(number, _interrupt) for number, _, _ in timers}
        try:
            try:
                for _, timer, seconds in timers:
                    signal.setitimer(timer, seconds)
                yield
            finally:
                for _, timer, _ in timers:
                    signal.setitimer(timer, 0)
        except _TimeIsUp:
            self.failure = Failure(
                "slow pattern",
                f"the pattern of {name} under [outputs] was stopped after "
                f"{time.monotonic() - started:.1f} s on {characters:,} characters. It probably "
                r"backtracks: avoid a repeat within a repeat, as in (\w+\s*)+, and a leading .*",
            )
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
