"""What an objective is made of, as digests by name, so that a resumed run can notice an edit."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bpbopt._util.fingerprints import code_fingerprint
from bpbopt.objectives.imported import Imported

# A larger file is identified by its size and this many bytes from its start.
_MOST_BYTES_READ = 50_000_000
#: The keys of the source that each kind of objective has: a program, and a function that a config
#: names or that Python gives.
COMMAND, NAMED_FUNCTION, GIVEN_FUNCTION = "the command", "python", "the objective"


class Source(NamedTuple):
    #: What a warning calls it.
    name: str
    digest: str


def function_sources(function: Callable[..., Any]) -> dict[str, Source]:
    if isinstance(function, Imported):
        modules = [getattr(module, "__dict__", {}) for module in list(sys.modules.values())]
        names = [module["__file__"] for module in modules if module.get("__file__")]
        # Comparing texts first spares a thousand modules the much slower comparison of paths.
        paths = [Path(name) for name in names if function.folder.name in str(name)]
        own = [path for path in paths if _is_users(path, function.folder)]
        files = file_sources([*function.files(), *own], function.folder)
        return {NAMED_FUNCTION: Source("The objective's name", function.name)} | files
    # Only the function is hashed. Its file is often the main script, where a new budget is no edit.
    place = ""
    with suppress(TypeError, OSError):
        place = f" in {Path(inspect.getfile(inspect.unwrap(function))).name}"
    return {GIVEN_FUNCTION: Source(f"the objective{place}", code_fingerprint(function))}


def _is_users(path: Path, folder: Path) -> bool:
    if not path.is_relative_to(folder):
        return False
    installed = (Path(sys.prefix), Path(sys.base_prefix), Path(__file__).parents[1])
    return not any(path.is_relative_to(place) for place in installed if place != folder)


def file_sources(
    paths: Iterable[Path], folder: Path, most_bytes: int = _MOST_BYTES_READ
) -> dict[str, Source]:
    """Hash those of `paths` that are files, and name them relative to `folder`."""
    digests = {}
    for path in paths:
        with suppress(OSError, ValueError):
            if path.is_file():
                with path.open("rb") as file:
                    digest = hashlib.sha256(file.read(most_bytes)).hexdigest()[:16]
                name = path.relative_to(folder) if path.is_relative_to(folder) else path
                digests[str(name)] = Source(str(name), f"{digest}-{path.stat().st_size}")
    return digests
