"""The attributes of a catalogue's items, as the search sees them."""

from bpbopt.spaces.arrays import Floats


class Attributes:
    """The numbers that describe each item of a catalogue."""

    def __init__(self, names: tuple[str, ...], values: Floats) -> None:
        #: The catalogue column behind each column of `values`. A column of text has one column of
        #: 0 and 1 for each distinct text, so its name is repeated.
        self.names = names
        #: (items, attributes): the numbers as the catalogue gives them, with NaN for an empty cell.
        self.values = values
