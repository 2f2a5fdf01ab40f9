"""Finding outputs in what a program prints or writes, however long, in bounded memory."""

import codecs
import json
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from bpbopt._util import decoding, size_limits
from bpbopt.objectives.command.last_line import cleaned, decode, number_in
from bpbopt.objectives.command.pattern_timer import PatternTimer
from bpbopt.problem.outputs import outputs_from
from bpbopt.records.evaluation import Failure, Outputs

#: What may stand before the sign in a line `name = number`.
NAME = r"[^\W\d][\w.()\[\]-]{0,99}"
_ASSIGNMENT = re.compile(rf"^[ \t]*({NAME})[ \t]*=[ \t]*(\S{{0,100}})", re.M)
#: The longest match and the longest JSON line, in characters. Twice as much is held.
_OVERLAP = 2_000_000
_TAIL_BYTES = 65_536
_MOST_UNASKED_NAMES = 1000


class Pattern(NamedTuple):
    regex: re.Pattern[str]
    #: Whether all matches make a vector. Otherwise the last one counts.
    takes_all: bool


class Scanner:
    def __init__(
        self, patterns: Mapping[str, Pattern], wanted: Collection[str], timer: PatternTimer
    ) -> None:
        """Lines with no number, such as `status = ok`, are kept only if their name is `wanted`."""
        self._patterns = patterns
        self._wanted = wanted
        self._timer = timer
        #: The outputs from lines that start `name = number`, and those that the patterns matched.
        self.assigned: Outputs = {}
        self.matched: Outputs = {}
        self.tail = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._unread: list[str] = []
        self._unread_length = 0
        self._text = ""
        self._resume_at = dict.fromkeys(patterns, 0)

    def feed(self, data: bytes) -> None:
        start = self.tail + data
        self.tail = start[-_TAIL_BYTES:]
        if self._decoder is None:
            if len(start) < 4:
                return
            self._decoder = _decoder_for(start)
            data = start
        self._unread.append(self._decoder.decode(data))
        self._unread_length += len(data)
        if self._unread_length > _OVERLAP:
            self._scan(is_last=False)

    def finish(self) -> None:
        self._unread.append(self._decoder.decode(b"", True) if self._decoder else decode(self.tail))
        self._scan(is_last=True)

    def _scan(self, is_last: bool) -> None:
        """Scan the text so far, but hold back its end, where a match may yet continue."""
        unread = "".join(self._unread)
        # A line end or a colour code may be cut in two.
        whole = len(unread) if is_last else unread.rfind("\n") + 1 or len(unread)
        self._unread = [unread[whole:]]
        self._unread_length = 0
        text = self._text + cleaned(unread[:whole])
        end = max(len(text) - _OVERLAP, 0)
        stop = len(text) if is_last else text.rfind("\n", max(end - _OVERLAP, 0), end) + 1 or end
        if "=" in text:
            for match in _ASSIGNMENT.finditer(text, 0, stop):
                self._assign(match[1], match[2])
        for name, pattern in self._patterns.items():
            if self._timer.failure:
                break
            resume_at = stop
            with self._timer.bounding(name, len(text)):
                for match in pattern.regex.finditer(text, self._resume_at[name]):
                    if match.start() >= stop:
                        break
                    resume_at = max(match.end(), stop)
                    self._match(name, pattern, match[min(pattern.regex.groups, 1)] or "")
            self._resume_at[name] = max(resume_at, self._resume_at[name]) - stop
        self._text = text if is_last else text[stop:]

    def _assign(self, name: str, word: str) -> None:
        """Record an assignment. A later one wins even with no number, so none goes stale."""
        value = _value_of(word.rstrip(",;"))
        is_new_number = not isinstance(value, str) and len(self.assigned) < _MOST_UNASKED_NAMES
        if is_new_number or name in self.assigned or name in self._wanted:
            self.assigned[name] = value

    def _match(self, name: str, pattern: Pattern, text: str) -> None:
        if not pattern.takes_all:
            self.matched[name] = _value_of(text.strip())
        elif len(self.matched.setdefault(name, [])) <= size_limits.OUTPUT_ENTRIES.most:
            self.matched[name].append(_value_of(text.strip()))

    @property
    def last_line(self) -> str:
        return self._text.strip().rstrip("\x1a\0").strip().rpartition("\n")[2].strip()

    @property
    def ends_in_an_assignment(self) -> bool:
        match = _ASSIGNMENT.match(self.last_line)
        return match is not None and match[1] in self.assigned

    def json_object(self) -> Outputs | Failure | None:
        """Read a JSON object from the last line, or else from the whole text."""
        for text in (self.last_line, self._text.strip()):
            if text.startswith("{"):
                try:
                    return outputs_from(json.loads(text))
                except (ValueError, RecursionError):
                    continue
        return None


def _decoder_for(start: bytes) -> codecs.IncrementalDecoder:
    if start.startswith(codecs.BOM_UTF16_LE) or start[1] == start[3] == 0 != start[0]:
        return codecs.getincrementaldecoder("utf-16-le")("replace")
    if start.startswith(codecs.BOM_UTF16_BE) or start[0] == start[2] == 0 != start[1]:
        return codecs.getincrementaldecoder("utf-16-be")("replace")
    return codecs.getincrementaldecoder("utf-8")(decoding.OR_1252_OR_REPLACE)


def _value_of(word: str) -> Any:
    if re.fullmatch(r"[-+]?[0-9]{1,15}", word):
        return int(word)
    if word.lower() in ("true", "false"):
        return word.lower() == "true"
    number = number_in(word)
    return word if number is None else number
