"""The words by which people and programs say how an experiment went."""

import re
from functools import lru_cache
from typing import Literal

from bpbopt._util.headings import loose
from bpbopt.storage.sheets.grid import Cell
from bpbopt.storage.sheets.settings import TRUTHS, is_nothing

Status = Literal["done", "failed", "pending", "unknown"]

_OF_A_STATUS = re.compile(r"(trial|run|job|task|exp|experiment)?(status|state)|outcome")
_OF_A_SUCCESS = ("success", "succeeded", "successful", "valid")
_FAILED = re.compile(
    r"\b(fail(ed|ures?)?|error(s|ed)?|crash(ed)?|time ?out|timed out|abort(ed)?|pruned|invalid"
    r"|abandoned|cancell?ed|killed|stopped|stale|diverged|rejected|discarded|excluded"
    r"|unsuccessful|oom|out of memory)\b"
)
_PENDING = re.compile(
    r"(still )?(pending|running|to ?do|tbd|waiting|queued|planned|scheduled|submitted|staged"
    r"|candidate|started|ongoing|in progress|not (yet )?(started|run|done|finished)( yet)?)"
)
_DONE = re.compile(
    r"((run|trial|job) )?(ok|okay|done|good|complete|completed|finished|success|successful"
    r"|succeeded|pass|passed|valid|converged|measured)( successfully)?|no errors?"
)
_DENIAL = re.compile(r"\b(no|not|non|never|without|free)\b")
_DENIED_SUCCESS = re.compile(r"not (ok|valid|successful|converged)|did not converge")


@lru_cache(maxsize=1000)
def status_of(text: str) -> Status:
    words = " ".join(re.findall(r"[^\W_]+", text[:200].lower()))
    words = words.removeprefix("trialstate ").removeprefix("trialstatus ")
    if _DONE.fullmatch(words):
        return "done"
    if _PENDING.fullmatch(words):
        return "pending"
    if found := _FAILED.search(words):
        is_denied = _DENIAL.search(words[: found.start()]) or words.startswith("error free")
        return "unknown" if is_denied else "failed"
    return "failed" if _DENIED_SUCCESS.fullmatch(words) else "unknown"


def status_kind(heading: str) -> str | None:
    """Return "status", "success", "failed" or "failure" for a column that may tell of failures."""
    key = re.sub(r"\(.*\)$|[-?:*]", "", loose(heading[:300]))
    if key in ("failed", "failure"):
        return key
    if key in _OF_A_SUCCESS:
        return "success"
    return "status" if _OF_A_STATUS.fullmatch(key) else None


def status_under(kind: str, cell: Cell) -> Status:
    """Read a cell of a status column. Under `failure`, any text is a cause."""
    if is_nothing(cell):
        return "done"
    text = str(cell)
    truth = TRUTHS.get(loose(text))
    if kind == "failure" or (kind == "failed" and (truth is not None or text.lower() == "x")):
        return "done" if truth is False else "failed"
    # A status of 0 or 1 may be an exit code or a tick, and a success of 0 may be a measured rate.
    if truth is not None and not text.isdigit():
        return "done" if truth else "failed" if kind == "success" else "unknown"
    return status_of(text)
