"""Spotting the columns that only label or describe a row: identifiers, dates and remarks."""

import re

from bpbopt.storage.sheets.names import is_named_like_a_result, is_named_like_an_identifier
from bpbopt.storage.sheets.ranges import is_round
from bpbopt.storage.sheets.roles import Role
from bpbopt.storage.sheets.table import MOST_LEVELS, Column

_MOST_CHOICES, _LONGEST_LABEL, _FEWEST_CODES, _FEWEST_SERIALS = 60, 500, 3, 5
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(19|20)\d\d|\d\d?/\d\d?/\d\d"
    r"|\d\d?[- ][A-Z][a-z]{2}[- ]\d{2,4})([ T]\d\d?:.*)?"
)


def bookkeeping_in(name: str, column: Column, is_first: bool) -> Role | None:
    """Return the role of a column whose cells show that it is no setting and no result."""
    if is_named_like_an_identifier(name) and _holds_serials(column):
        return Role("ignored", "it seems to name rows or batches", False)
    if column.is_numeric:
        return None if is_named_like_a_result(name) else _counter(column, is_first)
    texts = [str(label) for label in column.values.values()]
    distinct = set(texts)
    if column.numbers and column.words <= column.numbers and column.numbers < len(texts):
        return None  # These are numbers, of which some are such as <1 or n.d.
    if all(_DATE.fullmatch(text[:100]) for text in distinct):
        return Role("ignored", "it holds dates")
    if any(len(text) > _LONGEST_LABEL for text in distinct):
        return Role("ignored", "its texts are too long for labels")
    is_varied = len(distinct) > 0.75 * len(texts)
    if is_varied and len(distinct) >= _FEWEST_CODES and are_codes(column):
        return Role("ignored", "its codes identify the rows", False)
    if is_first and len(distinct) == len(texts) >= _FEWEST_SERIALS:
        return Role("ignored", "it seems to name the rows", False)
    are_phrases = sum(text.count(" ") for text in distinct) >= 2 * len(distinct)
    is_varied &= len(distinct) > MOST_LEVELS or are_phrases
    if len(distinct) > _MOST_CHOICES or (is_varied and len(distinct) > _FEWEST_CODES):
        return Role("ignored", f"it has {len(distinct):,} texts in {len(texts):,} rows", False)
    return None


def are_codes(column: Column) -> bool:
    """Tell whether the labels differ only in their numbers, or each has a long number."""
    texts = set(map(str, column.values.values()))
    shapes = {re.sub(r"\d+[a-z]?", "0", text) for text in texts}
    return len(shapes) == 1 or all(re.search(r"\d\d", text) for text in texts)


def _holds_serials(column: Column) -> bool:
    """Tell whether a column holds 1, 2, 3 and so on, or codes such as B1, B2, B3.

    So a `batch` that holds sizes such as 16 and 32 stays a setting.
    """
    values = set(column.values.values())
    if column.is_numeric:
        return len(values) > 2 and values == set(range(1, len(values) + 1))
    are_numbered = all(re.fullmatch(r"\D+\d+", str(value)) for value in values)
    return len(values) > 1 and are_numbered and are_codes(column)


def _counter(column: Column, is_first: bool) -> Role | None:
    """Return the role of a column that only numbers the rows, or None for any other column.

    The rows may have been sorted, and some deleted. The role is sure only for a long count with no
    gaps, since a setting may also be 1, 2, 3 and so on.
    """
    numbers = sorted(column.values.values())
    count = len(numbers)
    if (
        count < _FEWEST_SERIALS
        or len(set(numbers)) < count
        or any(number % 1 for number in numbers)
    ):
        return None
    span = numbers[-1] - numbers[0] + 1
    if span == count > MOST_LEVELS and (is_first or numbers[0] in (0, 1)):
        return Role("ignored", "it only counts the rows")
    # Serial numbers are long, and lie close together.
    is_serial = numbers[0] > max(1000, 20 * span) and not is_round(numbers)
    if is_first and (span <= 1.5 * count or is_serial):
        return Role("ignored", "it seems to number the rows", False)
    return None
