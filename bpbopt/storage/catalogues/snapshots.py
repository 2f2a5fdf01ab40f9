"""A catalogue's items in a NumPy archive, which is exact, and quick to read at any size."""

import json
import zipfile
from pathlib import Path

import numpy as np
from xxhash import xxh3_64

from bpbopt.errors import InputError
from bpbopt.problem.catalogues import Items
from bpbopt.storage import files

SNAPSHOT_SUFFIX = ".npz"


def write_snapshot(path: Path, items: Items) -> None:
    words = json.dumps(items.words).encode()
    with files.replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, words=np.frombuffer(words, np.uint8), numbers=items.numbers)


def read_snapshot(path: Path) -> Items:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            words = json.loads(archive["words"].tobytes())
            return Items(**words | {"labels": tuple(words["labels"])}, numbers=archive["numbers"])
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None) or "it is damaged, or not from a run folder"
        raise InputError(f"cannot read the catalogue {path}: {reason}") from error


def digest_of_file(path: Path) -> str:
    digest = xxh3_64()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
