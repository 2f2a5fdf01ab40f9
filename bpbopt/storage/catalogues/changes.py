"""Warnings on how a catalogue differs from the one that stored results were made with."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bpbopt.errors import InputError
from bpbopt.problem.catalogues import Items
from bpbopt.problem.codec import Codec
from bpbopt.records.evaluation import Evaluation
from bpbopt.storage.catalogues.copies import snapshot_name
from bpbopt.storage.catalogues.snapshots import read_snapshot

_MOST_NAMED = 5


def warnings_on_changes(folder: Path, stored: Mapping[str, Any], codec: Codec) -> Iterator[str]:
    """Name the cells that differ from the snapshots in `folder`, whose run.json is `stored`."""
    compared = set()
    for name, items in codec.catalogues.items():
        snapshot = stored.get("variables", {}).get(name, {}).get("catalogue")
        if snapshot in (None, snapshot_name(items)) or (snapshot, items.digest) in compared:
            continue
        compared.add((snapshot, items.digest))
        try:
            count, named = _changes(read_snapshot(folder / snapshot), items)
        except InputError as error:
            yield f"{name}: any change to the catalogue goes unnoticed: {error}."
            continue
        if count:
            listed = "; ".join(named) + f"; and {count - len(named):,} more" * (count > len(named))
            yield (
                f"{name}: the catalogue has changed since the evaluations in {folder}: {listed}. "
                "Their outputs are kept, and will mix with new ones. If they no longer hold, "
                "start anew."
            )


def _changes(old: Items, new: Items) -> tuple[int, list[str]]:
    """Count the changes to the items that both catalogues have, and describe the first few."""
    pairs = [(old.lookup.find(label), code) for code, label in enumerate(new.labels)]
    shared = np.array([pair for pair in pairs if pair[0] is not None], np.int64).reshape(-1, 2)
    named = [f'the column "{column}" is gone' for column in old.kinds if column not in new.kinds]
    named += [
        f'the unit of "{column}" was {unit}, and is now {new.units[column]}'
        for column, unit in old.units.items()
        if new.units.get(column, unit) != unit
    ]
    count = len(named)
    for column in filter(old.kinds.__contains__, new.kinds):
        if all(column not in each.texts and column not in each.strays for each in (old, new)):
            was, now = old.columns[column][shared[:, 0]], new.columns[column][shared[:, 1]]
            suspects = shared[(was != now) & ~(np.isnan(was) & np.isnan(now))]
        else:
            suspects = shared[[old.cell(a, column) != new.cell(b, column) for a, b in shared]]
        count += len(suspects)
        named += [
            f"the {column} of {new.labels[b]} was {_shown(old.cell(a, column))}, "
            f"and is now {_shown(new.cell(b, column))}"
            for a, b in suspects[:_MOST_NAMED].tolist()
        ]
    return count, named[:_MOST_NAMED]


def _shown(cell: Any) -> str:
    return "empty" if cell is None else str(cell)[:80]


def warnings_on_removals(codec: Codec, evaluations: Iterable[Evaluation]) -> Iterator[str]:
    """Name the items that the run has evaluated, and that are no longer in their catalogues."""
    removed = [
        codec.removed_items(each.outside.x)
        for each in evaluations
        if each.outside and each.has_a_removed_item
    ]
    if labels := list(dict.fromkeys(label for each in removed for label in each)):
        listed = ", ".join(labels[:_MOST_NAMED])
        listed += f" and {len(labels) - _MOST_NAMED:,} more" * (len(labels) > _MOST_NAMED)
        yield (
            f"No longer in the catalogue: {listed}. The results with a removed item "
            f"({len(removed):,}) stay in the journal and count towards the budget, but cannot be "
            "the answer unless the item is put back."
        )
