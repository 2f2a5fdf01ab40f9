"""{name}, {name[3]}, {name.column}, {name:.3g} and {name...}, in arguments and in templates."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from itertools import product
from typing import Any, NamedTuple

from bpbopt.errors import InputError

BRACES = ("{", "}")

# A format that starts with a space is left out: {a: 1} is more likely JSON or CSS.
_FORMAT = r"(?:[^\s]?[<>=^])?[-+]?#?0?\d{0,3}[,_]?(?:\.\d{1,3})?[bdeEfFgGosxX%]?"
_DETAILS = re.compile(
    r"(?P<name>.+?)(?:\[(?P<index>-?[0-9]{1,9})\])?"
    rf"(?::(?P<format>{_FORMAT}))?(?P<spreads>\.\.\.)?"
)
_SPREADS_FIRST = re.compile(r"(.+)\.\.\.(:[^:]+)")

_COLUMN = re.compile(
    r"(?P<owner>[^.\[]+)(?P<index>\[-?[0-9]{1,9}\])?"
    r"""(?:\.`(?P<ticked>[^`]+)`|\[(?P<quote>['"])(?P<quoted>.+?)(?P=quote)\]|\.(?P<bare>[^.].*?))"""
    r"(?P<rest>(?:\[-?[0-9]{1,9}\])?(?:\.\.\.)?(?::[^:]*)?)"
)


class WhileOff(NamedTuple):
    """Holds the `off` value of a variable that is off, in the place of its own value."""

    value: Any


class Placeholder(NamedTuple):
    name: str
    position: int | None = None
    format: str = ""
    #: Whether each entry becomes an argument of its own.
    spreads: bool = False

    def texts(self, values: Mapping[str, Any]) -> list[str]:
        """Format each entry. The list is empty if the variable is off or lacks the indexed item."""
        if self.name not in values:
            return []
        value = values[self.name]
        if isinstance(value, InputError):
            raise value
        if isinstance(value, WhileOff):
            # One value serves every entry of a vector, and a text needs no format of a number.
            position = self.position if isinstance(value.value, list) else None
            form = "" if isinstance(value.value, str | bool) else self.format
            return self._replace(position=position, format=form).texts({self.name: value.value})
        if self.position is not None:
            if not -len(value) <= self.position < len(value):
                return []
            value = value[self.position]
        texts = list(self._entries(value))
        return [text for text in texts if text] if self.spreads else texts

    def _entries(self, value: Any) -> Iterator[str]:
        if isinstance(value, InputError):
            raise value
        if isinstance(value, list):
            for entry in value:
                yield from self._entries(entry)
        elif not self.format:
            yield value if isinstance(value, str) else json.dumps(value)
        else:
            is_whole = isinstance(value, float) and value.is_integer()
            try:
                yield format(
                    int(value) if is_whole and self.format[-1] in "bdoxX" else value, self.format
                )
            except (ValueError, TypeError):
                raise InputError(
                    f"{self.name} = {value!r} cannot have the format {self.format}"
                ) from None


class Text:
    """A text with placeholders. Whatever does not hold one of `names` stays as it is."""

    def __init__(
        self,
        text: str,
        names: Collection[str],
        delimiters: tuple[str, str] = BRACES,
        has_escapes: bool = False,
    ) -> None:
        self._pieces: list[str | Placeholder] = []
        #: The texts between delimiters that name no variable.
        self.foreign: list[str] = []
        opener, closer = map(re.escape, delimiters)
        pattern = re.compile(rf"{opener}((?:(?!{opener}|{closer})[^\n]){{1,300}}){closer}")
        done = searched = 0
        while match := pattern.search(text, searched):
            searched = match.start() + 1
            is_doubled = text[match.start() - 1 : match.start()] == "{" and text.startswith(
                "}", match.end()
            )
            placeholder = _read(match[1], names)
            if has_escapes and is_doubled and (placeholder or re.fullmatch(r"\w+", match[1])):
                self._pieces += [text[done : match.start() - 1], match[0]]
                done = searched = match.end() + 1
            elif placeholder:
                self._pieces += [text[done : match.start()], placeholder]
                done = searched = match.end()
            elif not is_doubled and text[match.start() - 1 : match.start()] != "$":
                self.foreign.append(match[1])
        self._pieces.append(text[done:])
        self.placeholders = [piece for piece in self._pieces if isinstance(piece, Placeholder)]

    def placeholders_and_whether_alone(self) -> Iterator[tuple[Placeholder, bool]]:
        """Yield each placeholder, and whether its line has nothing else but white space."""
        texts = (p.replace("\0", "?") if isinstance(p, str) else "\0" for p in self._pieces)
        lines = "".join(texts).split("\n")
        are_alone = [line.strip() == "\0" for line in lines for _ in range(line.count("\0"))]
        return zip(self.placeholders, are_alone, strict=True)

    def filled(self, values: Mapping[str, Any]) -> str:
        """Fill the placeholders in one pass, so that delimiters inside a value stay as they are."""
        return "".join(
            piece
            if isinstance(piece, str)
            else (" " if piece.spreads else ",").join(piece.texts(values))
            for piece in self._pieces
        )

    def arguments(self, values: Mapping[str, Any]) -> list[str]:
        """Return one argument or, with {name...}, one for each entry with the text around it."""
        choices = []
        for piece in self._pieces:
            texts = [piece] if isinstance(piece, str) else piece.texts(values)
            spreads = isinstance(piece, Placeholder) and piece.spreads
            choices.append(texts if spreads else [",".join(texts)])
        return ["".join(parts) for parts in product(*choices)]


def _read(inside: str, names: Collection[str]) -> Placeholder | None:
    if inside in names:
        return Placeholder(inside)
    if (plain := plainly_spelt(inside)) != inside and (found := _read_details(plain, names)):
        return found
    return _read_details(inside, names)


def plainly_spelt(inside: str) -> str:
    """Respell a placeholder of a column, so that pipes[0]['price'] becomes pipes.price[0]."""
    if not (match := _COLUMN.fullmatch(inside)):
        return inside
    column = match["ticked"] or match["quoted"] or match["bare"]
    return f"{match['owner']}.{column}{match['index'] or ''}{match['rest']}"


def _read_details(inside: str, names: Collection[str]) -> Placeholder | None:
    if reordered := _SPREADS_FIRST.fullmatch(inside):
        inside = f"{reordered[1]}{reordered[2]}..."
    match = _DETAILS.fullmatch(inside)
    if match is None or match["name"] not in names or match["format"] == "":
        return None
    position = None if match["index"] is None else int(match["index"])
    return Placeholder(match["name"], position, match["format"] or "", bool(match["spreads"]))


def name_meant(foreign: str, names: Collection[str]) -> str | None:
    """Return the name of which `foreign` looks like a misspelling, if there is one."""
    word = re.fullmatch(r"\s*(\w+)\s*(\[.*\])?(:\S*)?\.*\s*", foreign)
    by_lower_case = {name.lower(): name for name in names}
    close = get_close_matches(word[1].lower(), by_lower_case, 1, cutoff=0.75) if word else []
    return by_lower_case[close[0]] if close else None
