"""The instances that a point is evaluated on, and what files call them."""

import glob
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from bpbopt._util import size_limits
from bpbopt._util.checks import is_number
from bpbopt._util.fingerprints import fingerprint
from bpbopt.errors import InputError, did_you_mean
from bpbopt.problem.instance_lists import is_a_list_file, read_list

#: What the journal and the tables call an instance.
Label = str | int | float

_LONGEST_LABEL = 60
#: In a config's list, an entry like this is a glob. Any other is a label, whatever it holds.
_LIKE_A_GLOB = re.compile(r"(?=.*[/.])\S*\*\S*")


class Instances:
    """The instances of the search come first, and those of the final test after them."""

    def __init__(self, searched: Sequence[Any], tested: Sequence[Any] = ()) -> None:
        self.items = [*searched, *tested]
        self.count = len(searched)
        self.labels: list[Label] = [
            *(_label(item, f"#{number}") for number, item in enumerate(searched, 1)),
            *(_label(item, f"#test{number}") for number, item in enumerate(tested, 1)),
        ]
        self._index_of = {label: index for index, label in enumerate(self.labels)}

    @property
    def for_the_test(self) -> range:
        return range(self.count, len(self.items))

    def labelled(self, label: Any) -> int | None:
        """Return the index of a label. In a sheet, a number may have become text or the reverse."""
        spellings = [label, str(label)]
        with suppress(ValueError, TypeError):
            spellings += [float(label), f"{float(label):g}"]
        return next((self._index_of[each] for each in spellings if each in self._index_of), None)

    def index(self, item: Any) -> int:
        """Return the index of an instance, given the very object, a copy of it or its label."""
        found = self._index_of.get(_label(item, ""))
        if found is None:
            found = next((index for index, own in enumerate(self.items) if own is item), None)
        if found is None:
            hint = did_you_mean(str(item), list(map(str, self.labels)))
            raise InputError(f"{item!r} is not one of the instances{hint}")
        return found

    def path(self, index: int, folder: Path) -> Path | None:
        """Return the file or folder that an instance names, if it names one."""
        item = self.items[index]
        if isinstance(item, str | os.PathLike) and os.fspath(item):
            with suppress(OSError, ValueError):  # A label need not be a valid name for a file.
                return (folder / item).resolve(strict=True)
        return None


def _label(item: Any, place: str) -> Label:
    """Return an instance's label. An object with no stable content is named by its `place`."""
    if isinstance(item, str | os.PathLike):
        return str(os.fspath(item))
    if is_number(item):
        return int(item) if isinstance(item, Integral) else float(item)
    with suppress(TypeError, ValueError):
        if len(text := json.dumps(item, ensure_ascii=False)) <= _LONGEST_LABEL:
            return text
    if _is_data(item):
        return f"{type(item).__name__}-{fingerprint(item)}"
    return f"{getattr(item, '__name__', type(item).__name__)}{place}"


def _is_data(item: Any) -> bool:
    if isinstance(item, list | tuple | dict):
        return all(map(_is_data, item.items() if isinstance(item, dict) else item))
    is_an_array = isinstance(item, np.ndarray | np.generic) and item.dtype != object
    return is_an_array or item is None or isinstance(item, str | bytes | int | float)


def glob_or_list(name: str, value: Any) -> str | list[Any]:
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, Mapping | Set | bytes) or not isinstance(value, Iterable):
        raise InputError(f'{name} must be a list, or a glob such as "train/*", not {value!r}', name)
    if not (items := size_limits.INSTANCES.listed(value, name)):
        raise InputError(f"{name} is empty", name)
    return items


def instances_from(
    searched: str | list[Any], tested: str | list[Any] | None, folder: Path, is_from_config: bool
) -> Instances:
    """Expand the globs, and refuse an instance that stands twice, in one set or in both."""
    searched = _expanded("instances", searched, folder, is_from_config)
    tested = _expanded("test_instances", tested or [], folder, is_from_config)
    size_limits.INSTANCES.check(len(searched) + len(tested), "instances")
    instances = Instances(searched, tested)
    first_at: dict[object, int] = {}
    for index, (item, label) in enumerate(zip(instances.items, instances.labels, strict=True)):
        for identity in (("label", label), instances.path(index, folder) or id(item)):
            earlier = first_at.setdefault(identity, index)
            if earlier < instances.count <= index:
                message = f"{label} is in both instances and test_instances. A test needs others"
                raise InputError(message, "test_instances")
            if earlier < index:
                name = "instances" if index < instances.count else "test_instances"
                raise InputError(f"{name} has {label} twice", name)
    return instances


def _expanded(name: str, given: str | list[Any], folder: Path, has_globs: bool) -> list[Any]:
    if isinstance(given, str):
        if is_a_list_file(given, folder):
            return read_list(name, given, folder)
        return _matches(name, given, folder)
    items: list[Any] = []
    for item in given:
        is_a_glob = has_globs and isinstance(item, str) and _LIKE_A_GLOB.fullmatch(item)
        items += _matches(name, item, folder) if is_a_glob else [item]
    return items


def _matches(name: str, pattern: str, folder: Path) -> list[str]:
    """Return the paths that a glob matches, in natural order, so that 2 comes before 10."""
    at_home = str(Path(pattern).expanduser()) if pattern.startswith("~/") else pattern
    # Unlike Path.glob, this takes an absolute pattern, and leaves out hidden files.
    found = glob.glob(at_home, root_dir=folder, recursive=True)  # noqa: PTH207
    if not found:
        raise InputError(f'{name}: "{pattern}" matches nothing in {folder.absolute()}', name)
    if not glob.has_magic(pattern) and (folder / found[0]).is_dir():
        cure = f'for the files in it, write "{pattern.rstrip("/")}/*"'
        raise InputError(f'{name}: "{pattern}" is a folder: {cure}', name)
    found = [path.replace(os.sep, "/") for path in found]  # Windows then gives the same labels.
    return sorted(found, key=lambda path: (re.sub(r"\d+", lambda n: n[0].zfill(20), path), path))


def notes_on_missing_files(instances: Instances, folder: Path) -> Iterator[str]:
    """Yield a note if most instances are files and one is not, since that one may be a typo."""
    are_files = [instances.path(index, folder) is not None for index in range(len(instances.items))]
    counts = Counter(are_files)
    if counts[True] >= counts[False] > 0:
        label = instances.labels[are_files.index(False)]
        yield f"The instance {label} is no file in {folder.absolute()}, though others are."
