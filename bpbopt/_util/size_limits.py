"""Stated limits, set well above real use, so that a typo is refused instead of filling memory."""

from collections.abc import Iterable, Sized
from itertools import islice
from typing import NamedTuple, TypeVar

from bpbopt.errors import InputError

Item = TypeVar("Item")


class SizeLimit(NamedTuple):
    what: str
    most: int

    def check(self, value: int, *keys: str) -> None:
        if value > self.most:
            shown = f"{value:,}" if value < 10**30 else "more than 10^30"
            raise InputError(f"{self.what} is {shown}; the limit is {self.most:,}", *keys)

    def listed(self, items: Iterable[Item], *keys: str) -> list[Item]:
        """Return the items as a list. Too many are refused without being read to their end."""
        self.check(known_length(items), *keys)
        listed = list(islice(items, self.most + 1))
        if len(listed) > self.most:
            raise InputError(f"{self.what} is over the limit of {self.most:,}", *keys)
        return listed


def known_length(items: Iterable[object]) -> int:
    """Return the length, or 0 if only reading the items would tell it."""
    if isinstance(items, range):  # It may be too long for `len`.
        return max(-((items.start - items.stop) // items.step), 0)
    return len(items) if isinstance(items, Sized) else 0


CONFIG_BYTES = SizeLimit("the size of the config in bytes", 1_000_000)
CONFIG_NESTING = SizeLimit("the nesting of the config", 16)
NAMED_VARIABLES = SizeLimit("the number of named variables", 2_000)
VARIABLES = SizeLimit("the number of variables (n)", 20_000)
OWN_RANGES = SizeLimit("the number of entries with ranges of their own", NAMED_VARIABLES.most)
BOUND = SizeLimit("the magnitude of an integer bound", 10**12)
TOTAL_RANGE = SizeLimit("the number of possible sums of a vector with a total", 10**12)
# To end by itself, Algorithm 1 must try and hold all n·m neighbours of a point.
NEIGHBOURS = SizeLimit("n·m, for Algorithm 1 with no max_evals or max_seconds,", 10_000_000)
NEIGHBOURHOOD_CELLS = SizeLimit(
    "n²·m, for Algorithm 1 with no max_evals or max_seconds,", 4 * 10**9
)
TEST_FUNCTION_CELLS = SizeLimit("n·m", 10_000_000)
EXPRESSION_LENGTH = SizeLimit("the length of the expression", 4_000)
EXPRESSION_NESTING = SizeLimit("the nesting of the expression", 40)
QUANTITIES = SizeLimit("the number of quantities", 1_000)
QUANTITY_CHAIN = SizeLimit("the length of a chain of quantities that use each other", 40)
WRITTEN_OUT_LENGTH = SizeLimit("its length with all quantities written out", 20_000)
WRITTEN_OUT_NESTING = SizeLimit("its nesting with all quantities written out", 80)
WRITTEN_OUT_TOTAL = SizeLimit("the length of all quantities when written out", 500_000)
CONSTRAINTS = SizeLimit("the number of constraints", 2_000)
INSTANCES = SizeLimit("the number of instances", 100_000)
INSTANCE_LIST_BYTES = SizeLimit("the size of the list of instances in bytes", 100_000_000)
STEPS = SizeLimit("the number of steps", 10**9)
LISTED_STEPS = SizeLimit("the number of listed steps", 1_000_000)
OPTIONS = SizeLimit("the number of levels or choices", 1_000_000)
ITEMS = SizeLimit("the number of items", VARIABLES.most)
ENTRIES = SizeLimit("the number of entries in a variable's value", VARIABLES.most)
STARTS = SizeLimit("the number of starting points", 1_000_000)
TOLD = SizeLimit("the number of points or values that are told at once", 1_000_000)
OBJECTIVES = SizeLimit("the number of objectives", 6)
REAL_GRID = SizeLimit("the number of values on the grid", 10**12)
OUTPUT_ENTRIES = SizeLimit("the number of entries in one evaluation's outputs", 100_000)
TEMPLATE_BYTES = SizeLimit("the size of the template in bytes", 50_000_000)
DELAY_MS = SizeLimit("delay_ms", 86_400_000)
SAMPLE_SIZE = SizeLimit("sample_size (K)", 100_000)
SAMPLE_CELLS = SizeLimit("K·n, the size of one sample", 50_000_000)
REPEATS = SizeLimit("repeats", 10_000)
SLAVES = SizeLimit("the number of slaves", 10_000)
LOCAL_SLAVES = SizeLimit("the number of slaves started on this machine", 256)
GRID_CELLS = SizeLimit("the number of grid cells", 10_000)
GRID_RUNS = SizeLimit("the number of runs in the grid", 100_000)
SHEET_BYTES = SizeLimit("the size of the sheet in bytes", 100_000_000)
WORKBOOK_BYTES = SizeLimit("the unpacked size of the workbook in bytes", 400_000_000)
SHEET_ROWS = SizeLimit("the number of rows", 250_000)
SHEET_CELLS = SizeLimit("the number of cells", 20_000_000)
SUGGESTIONS = SizeLimit("the number of suggestions", 10_000)
CATALOGUE_ITEMS = SizeLimit("the number of items in the catalogue", 200_000)
CATALOGUE_COLUMNS = SizeLimit("the number of columns in the catalogue", 10_000)
CATALOGUE_CELLS = SizeLimit("the number of cells in the catalogue", 20_000_000)
CATALOGUE_BYTES = SizeLimit("the size of the catalogue in bytes", 500_000_000)


def check_catalogue(items: int, columns: int, spare: int = 0) -> None:
    """Refuse too large a catalogue. Up to `spare` of the `items` may turn out to be other rows."""
    CATALOGUE_COLUMNS.check(columns)
    if items - spare > min(CATALOGUE_ITEMS.most, CATALOGUE_CELLS.most // max(columns, 1)):
        CATALOGUE_ITEMS.check(items)
        CATALOGUE_CELLS.check(items * columns)
