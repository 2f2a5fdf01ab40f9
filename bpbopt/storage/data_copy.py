"""A run folder's copy of the data, and noticing that the data are not those of a stored run."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.data import Data
from bpbopt.storage import files
from bpbopt.storage.folder import CONFIG, DATA
from bpbopt.storage.sheets.measurements import read_data


def changed_columns(stored: Mapping[str, Any] | None, data: Data | None) -> list[str]:
    """Return the names of the columns that differ from those of `stored`, an entry of run.json."""
    earlier = stored["columns"] if stored else {}
    now = data.digests() if data else {}
    return [name for name, digest in now.items() if earlier.get(name, digest) != digest]


def warnings_on_data(folder: Path, stored: Mapping[str, Any] | None, data: Data) -> Iterator[str]:
    if changed := changed_columns(stored, data):
        yield (
            f"The data have changed in {', '.join(changed)}. All stored evaluations in {folder} "
            "are scored anew from their outputs. If those outputs no longer hold, start anew."
        )
    elif stored and stored.get("source") and _is_the_copy(folder, data):
        with suppress(InputError):  # The original may be gone, which is what the copy is for.
            original = read_data(Path(stored["source"]), list(data.headings))
            if original.digests() != data.digests():
                yield (
                    f"{stored['source']} differs from the run's copy of it, and the run goes on "
                    f"with the copy. To use the file, give its path as data in {folder / CONFIG}."
                )


def keep_copy(folder: Path, stored: Mapping[str, Any] | None, data: Data) -> dict[str, Any]:
    """Write the copy, unless the data were read from it. Return the entry for run.json."""
    source = data.path and str(data.path)
    if _is_the_copy(folder, data):
        source = stored.get("source") if stored else None
    else:
        rows = np.column_stack(list(data.columns.values())).tolist()
        files.write_csv(folder / DATA, list(data.columns), rows)
    return {"source": source, "rows": len(data), "columns": data.digests()}


def refuse_other_data(folder: Path, data: Data) -> None:
    """Raise an error if the sweep in `folder` was run with other data.

    A sweep stores only the objective's values and no outputs, so it cannot be scored again.
    """
    if (folder / DATA).exists():
        copied = read_data(folder / DATA, list(data.headings))
        if copied.digests() != data.digests():
            raise InputError(f"{folder} holds results for other data. Choose another folder")


def _is_the_copy(folder: Path, data: Data) -> bool:
    return data.path is not None and data.path.resolve() == (folder / DATA).resolve()


def read_copy(folder: Path, stored: Mapping[str, Any]) -> Data:
    return read_data(folder / DATA, list(stored["columns"]))
