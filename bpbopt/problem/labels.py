"""The listed options of a variable, which may be any objects, and what files call them."""

import re
from bisect import bisect
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np

from bpbopt._util.fingerprints import fingerprint, without_addresses
from bpbopt._util.texts import first_few
from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.lending import Lender

_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|.""", re.S)
_CLOSERS = {"{": "}", "(": ")", "[": "]"}
#: A spelling hint is sought among this many labels on each side of a word in alphabetical order.
_NEIGHBOURS = 25


class Labels:
    def __init__(self, options: Sequence[Any]) -> None:
        self.options = options
        #: Distinct stand-ins that JSON and TOML can hold, and that are the same in every process.
        self.plain = _stand_ins(options)
        self._code_of = {repr(label): code for code, label in enumerate(self.plain)}
        self._lenders: dict[int, Lender] = {}
        self._on_loan: set[Lender] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return Labels, (self.options,)  # Lenders know objects by their ids in this process.

    def lend(self, code: int) -> Any:
        """Return the option for the user's code. Call `restore` afterwards to undo any change."""
        option = self.options[code]
        if type(option) in (str, int, float, bool):
            return option
        if code not in self._lenders:
            self._lenders.setdefault(code, Lender(option))
        self._on_loan.add(self._lenders[code])
        return self._lenders[code].lend()

    def restore(self, all_ever_lent: bool = False) -> None:
        for lender in list(self._lenders.values() if all_ever_lent else self._on_loan):
            self._on_loan.discard(lender)
            lender.restore()

    def given(self, code: int) -> Any:
        """Return the option for a result: the very object, or a copy if it is plain data."""
        option = self.options[code]
        return self.lend(code) if is_plain(option) else option

    def code(self, value: Any) -> int:
        """Return the code of an option, given the option, a copy of it or its stand-in."""
        if is_plain(value) and (code := self._code_of.get(repr(self.renamed(value)))) is not None:
            return code
        for code, option in enumerate(self.options):
            if option is value:
                return code
        for code, option in enumerate(self.options):
            with suppress(ValueError, TypeError):  # Arrays compare to arrays.
                if option == value:
                    return code
        for code, option in enumerate(self.options):
            is_data = type(option) is type(value) and not is_plain(option) and not callable(option)
            if is_data and fingerprint(option) == fingerprint(value):
                return code
        shown = first_few(list(map(repr, self.plain[:9])), 8)
        raise InputError(f"{value!r} is not one of {shown}")

    def renamed(self, stored: Any) -> Any:
        """Translate a stored stand-in to today's, since format 1 wrote sets in hash order."""
        if isinstance(stored, str) and repr(stored) not in self._code_of:
            name = with_sets_sorted(stored)
            code = self._code_of.get(repr(name))
            if code is not None and not is_plain(self.options[code]):
                return name
        return stored

    def fingerprints(self) -> list[str | None]:
        """Return a fingerprint of each option, or None where its stand-in describes it in full."""
        return [None if is_plain(option) else fingerprint(option) for option in self.options]

    def namesakes(self) -> list[int]:
        """Return the codes of options that share a name in files, as two lambdas do."""
        names = [None if is_plain(option) else _name(option) for option in self.options]
        shared = {name for name in names if name is not None and names.count(name) > 1}
        return [code for code, name in enumerate(names) if name in shared]


class TextLabels(Labels):
    """The labels of a catalogue. They are all texts, and too many to go through at each use."""

    def __init__(self, options: Sequence[str]) -> None:
        self.options, self.plain = options, list(options)
        self._code_of = {label: code for code, label in enumerate(options)}
        self._lenders, self._on_loan = {}, set()

    def __reduce__(self) -> tuple[Any, ...]:
        return TextLabels, (self.options,)

    def find(self, value: Any) -> int | None:
        """Return the code of a label, or None. The number 12 stands for the label "12"."""
        return self._code_of.get(label_text(value))

    def code(self, value: Any) -> int:
        if (code := self.find(value)) is None:
            raise InputError(f"{value!r} is not in the catalogue{self.hint(label_text(value))}")
        return code

    def hint(self, word: str) -> str:
        """Return a spelling hint, from the labels that begin or end most like `word`."""
        near = []
        for key, in_order in self._sorted:
            at = bisect(in_order, key(word), key=key)
            near += in_order[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]
        return did_you_mean(word[:200], near)

    @cached_property
    def _sorted(self) -> list[tuple[Any, list[str]]]:
        keys = (str.lower, lambda label: label.lower()[::-1])
        return [(key, sorted(self.plain, key=key)) for key in keys]

    def renamed(self, stored: Any) -> Any:
        return stored

    def fingerprints(self) -> list[str | None]:
        return []


def label_text(value: Any) -> str:
    """Return a catalogue's label as text. A workbook or a data frame may hold 12 as 12.0."""
    is_float = isinstance(value, float | np.floating)
    is_whole = is_float and float(value).is_integer() and abs(float(value)) < 2**53
    return str(int(value) if is_whole else value)


def _stand_ins(options: Sequence[Any]) -> list[Any]:
    plain = []
    taken = {repr(option) for option in options if is_plain(option)}
    for code, option in enumerate(options):
        if not is_plain(option):
            name = _name(option)
            option = f"{name}#{code}" if repr(name) in taken else name
            taken.add(repr(option))
        plain.append(option)
    return plain


def _name(option: Any) -> str:
    return str(
        getattr(option, "__name__", None) or with_sets_sorted(without_addresses(repr(option)))
    )


def with_sets_sorted(text: str) -> str:
    """Sort the items of each set in a repr, so that it does not depend on the hash seed."""
    levels: list[tuple[str, list[str]]] = [("", [])]  # Each holds an open bracket and its text.
    for token in _TOKEN.findall(text) if "{" in text else [text]:
        opener, pieces = levels[-1]
        if token in _CLOSERS:
            levels.append((token, []))
        elif token == _CLOSERS.get(opener):
            levels.pop()
            is_set = opener == "{" and ":" not in pieces
            levels[-1][1].append(
                opener + (_sorted_items(pieces) if is_set else "".join(pieces)) + token
            )
        else:
            pieces.append(token)
    return "".join(opener + "".join(pieces) for opener, pieces in levels)


def _sorted_items(pieces: list[str]) -> str:
    items = [""]
    for piece in pieces:
        if piece == ",":
            items.append("")
        else:
            items[-1] += piece
    return ", ".join(sorted(item.strip() for item in items))


def is_plain(label: Any) -> bool:
    """Tell whether the label survives a round trip through JSON and through TOML."""
    if type(label) is list:
        return all(map(is_plain, label))
    if type(label) is dict:
        return all(type(key) is str and is_plain(value) for key, value in label.items())
    return type(label) in (str, int, bool) or (type(label) is float and isfinite(label))
