"""The status of a run that is under way, for readers in other processes and on other machines."""

import json
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from bpbopt._util.platforms import may_be_held_open
from bpbopt.errors import storage_errno, writing
from bpbopt.storage import strict_json
from bpbopt.storage.folder import is_in_use

STATUS = ".status.json"
_DRAFT = f"{STATUS}.tmp"
#: A run on another machine counts as alive for `_LEAST_PATIENCE_SECONDS` after it last wrote its
#: status, or for `_PATIENCE` times its longest pause between two writes, if that is longer.
_LEAST_PATIENCE_SECONDS, _PATIENCE = 600.0, 5.0


def write_status(folder: Path, status: dict[str, Any]) -> None:
    """Write the status without a sync, since no result depends on the status.

    A failure is ignored, unless it shows trouble with the storage itself, such as a full disk.
    """
    draft = folder / _DRAFT
    with writing(folder / STATUS):
        try:
            stamped = status | {"host": socket.gethostname(), "time": time.time()}
            draft.write_text(strict_json.dumps(stamped), "utf-8")
            draft.replace(folder / STATUS)
        except OSError as error:
            # Windows cannot replace the status while `watch` or a report is reading the file.
            if storage_errno(error) and not may_be_held_open(error):
                raise


def remove_status(folder: Path) -> None:
    for name in (STATUS, _DRAFT):
        with suppress(OSError):
            (folder / name).unlink()


def status_of(folder: Path) -> dict[str, Any] | None:
    """Return None if no run is under way, and an empty dict for one that has said nothing yet."""
    try:
        status = json.loads((folder / STATUS).read_bytes())
        patience = max(_LEAST_PATIENCE_SECONDS, _PATIENCE * status["longest_silence"])
        # The lock of a shared folder may not reach this machine.
        is_alive_elsewhere = (
            status["host"] != socket.gethostname() and time.time() - status["time"] < patience
        )
    except (OSError, ValueError, KeyError, TypeError):
        return {} if is_in_use(folder) else None
    return status if is_alive_elsewhere or is_in_use(folder) else None
