"""The columns by which a lab names its rows, such as `Sample ID` or `Batch`."""

import re
from collections.abc import Mapping, Sequence

from bpbopt.storage.sheets.grid import Cell
from bpbopt.storage.sheets.names import is_named_like_an_identifier

_MOST_COLUMNS, _LONGEST_TEXT = 2, 40
#: A code such as "PX-014" has a letter and a digit, and no space.
_CODE = re.compile(r"(?=.*\d)(?=.*[^\W\d])\S+")


def identifiers_in(
    rows: Mapping[int, Sequence[Cell]], unused: Mapping[int, str]
) -> dict[str, dict[int, str]]:
    """Find the columns that identify the rows, and return them as {heading: {row number: text}}.

    `unused` has the headings of the columns that hold no variable, result or status. One of these
    columns identifies the rows if it has a heading like "Sample ID", or if it is the leftmost
    unused column and each filled cell holds a different code, like "PX-014". The columns with the
    most distinct values come first.
    """
    found = {}
    for column, heading in unused.items():
        is_named = is_named_like_an_identifier(heading)
        if not is_named and column != min(unused):
            continue
        cells = {n: row[column] for n, row in rows.items() if column < len(row)}
        texts = {n: " ".join(str(cell).split())[:_LONGEST_TEXT] for n, cell in cells.items()}
        texts = {number: text for number, text in texts.items() if text}
        distinct = set(texts.values())
        are_codes = len(distinct) == len(texts) > 2 and all(map(_CODE.fullmatch, distinct))
        if texts and (is_named or are_codes):
            found[" ".join(heading.split())] = texts
    ranked = sorted(found.items(), key=lambda each: -len(set(each[1].values())))
    return dict(ranked[:_MOST_COLUMNS])
