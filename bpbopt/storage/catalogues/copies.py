"""What a run folder keeps of its catalogues.

Each catalogue has a snapshot, which holds its items as they were when the run last started. Reports
read the snapshot, and a resume compares it with today's items. A catalogue from a sheet also has a
copy of that file, which the stored config names.
"""

import os
import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bpbopt.errors import InputError, writing
from bpbopt.problem.catalogues import Items, SheetFile
from bpbopt.problem.codec import Codec
from bpbopt.storage import files
from bpbopt.storage.catalogues.snapshots import SNAPSHOT_SUFFIX, digest_of_file, write_snapshot

CATALOGUES = "catalogues"


def variables_for_identity(codec: Codec) -> dict[str, dict[str, Any]]:
    """Describe the variables for run.json, where a catalogue is named by its snapshot."""
    return _described(
        codec, {name: snapshot_name(items) for name, items in codec.catalogues.items()}
    )


def variables_for_config(codec: Codec) -> dict[str, dict[str, Any]]:
    """Describe the variables for the stored config, where a sheet is named by its copy."""
    copies = _copies(codec)
    sources = {name: snapshot_name(items) for name, items in codec.catalogues.items()}
    for name, items in codec.catalogues.items():
        if file := items.file:
            sources[name] = copies[file.path] + f":{file.worksheet}" * bool(file.worksheet)
    return _described(codec, sources)


def _described(codec: Codec, sources: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    return {
        name: table | {"catalogue": sources[name]} if name in sources else table
        for name, table in codec.description().items()
    }


def snapshot_name(items: Items) -> str:
    """Return the path of a snapshot within the run folder, named by a digest of the items.

    Changed items thus get a new file. If the run is killed before run.json is updated, the old
    run.json still names a snapshot of the old items.
    """
    return f"{CATALOGUES}/{items.digest}{SNAPSHOT_SUFFIX}"


def _copies(codec: Codec) -> dict[Path, str]:
    """Return the path of each sheet's copy within the run folder.

    If several sheets have the same file name, a number is put before the names of the later ones.
    """
    copies: dict[Path, str] = {}
    for path in dict.fromkeys(each.file.path for each in codec.catalogues.values() if each.file):
        name = path.name
        while f"{CATALOGUES}/{name}".lower() in map(str.lower, copies.values()):
            name = f"{len(copies) + 1}-{name}"
        copies[path] = f"{CATALOGUES}/{name}"
    return copies


def keep(folder: Path, stored: Mapping[str, Any], codec: Codec) -> dict[str, Any]:
    """Write the snapshots and copies. Return the entry of run.json that tells each copy's origin.

    `stored` is the folder's run.json so far, which is empty for a new run.
    """
    copies, entries = _copies(codec), {}
    for items in codec.catalogues.values():
        with writing(folder / CATALOGUES):
            (folder / CATALOGUES).mkdir(exist_ok=True)
        if not (folder / snapshot_name(items)).exists():
            write_snapshot(folder / snapshot_name(items), items)
        if (file := items.file) and (copy := copies[file.path]) not in entries:
            entries[copy] = _keep_copy(folder, copy, file, stored.get(CATALOGUES, {}))
    return entries


def _keep_copy(
    folder: Path, copy: str, file: SheetFile, earlier: Mapping[str, Any]
) -> dict[str, Any]:
    if file.path.resolve() == (folder / copy).resolve():
        return earlier.get(copy, {})
    with files.replacing(folder / copy) as draft:
        shutil.copyfile(file.path, draft)
    source = file.path.parent.resolve() / file.path.name
    # A run that lies inside the project gets a relative path, so that the two can move together.
    is_inside = folder.resolve().is_relative_to(source.parent)
    written = Path(os.path.relpath(source, folder.resolve()) if is_inside else source).as_posix()
    return {"source": written, "digest": file.digest}


def refuse_other_items(folder: Path, codec: Codec) -> None:
    """Raise InputError if the sweep in `folder` was run with different items in a catalogue.

    A sweep has no journal, so its items are checked against the snapshots in the folder.
    """
    is_new = not any((folder / CATALOGUES).glob(f"*{SNAPSHOT_SUFFIX}"))
    for name, items in codec.catalogues.items():
        if not is_new and not (folder / snapshot_name(items)).exists():
            raise InputError(
                f"{folder} holds results for other items of {name}. Choose another folder"
            )


def remove_outdated(folder: Path, stored: Mapping[str, Any], identity: Mapping[str, Any]) -> None:
    """Remove the snapshots that the earlier run.json named, and that the new one does not."""
    earlier, now = (
        {table.get("catalogue", "") for table in each.get("variables", {}).values()}
        for each in (stored, identity)
    )
    for snapshot in earlier - now:
        if re.fullmatch(rf"{CATALOGUES}/\w+{SNAPSHOT_SUFFIX}", snapshot):
            with suppress(OSError):
                (folder / snapshot).unlink()


def edited_originals(folder: Path, stored: Mapping[str, Any]) -> dict[Path, Path]:
    """Map the path of a copy to its original, if a resume should read the original instead.

    That is so if the original has been edited since the run last read it, or if the copy is gone.
    """
    originals = {}
    for name, entry in stored.get(CATALOGUES, {}).items():
        if "source" not in entry:
            continue
        copy, original = folder / name, Path(os.path.normpath(folder.resolve() / entry["source"]))
        of_copy, of_original = _digest_or_none(copy), _digest_or_none(original)
        if of_original is None or (of_copy and of_original == entry["digest"]):
            continue
        if of_copy not in (None, entry["digest"], of_original):
            raise InputError(
                f"{original} and the run's copy of it, {copy}, have both been edited. "
                "Delete the copy to go on with the original, or make the two the same"
            )
        originals[copy] = original
    return originals


def _digest_or_none(path: Path) -> str | None:
    try:
        return digest_of_file(path) if path.is_file() else None
    except OSError:
        return None
