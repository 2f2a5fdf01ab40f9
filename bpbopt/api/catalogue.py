"""The public `Catalogue`, which reads its items when it is made."""

from collections.abc import Sequence
from typing import Any

from bpbopt.problem.variables import ItemChoice
from bpbopt.storage.catalogues.sources import read_items


class Catalogue(ItemChoice):
    """One item of a table, chosen by what its columns say of it. With `size`, a vector of items.

    `source` is the path of a sheet whose first column has the labels, a data frame, or a dict from
    each label to a dict of attributes. `attributes` names the columns that the models use, by
    default all columns of numbers. The objective gets an item as a dict of its cells, with the
    label under "name".
    """

    def __init__(
        self,
        source: Any,
        size: int | None = None,
        *,
        attributes: Sequence[str] | None = None,
        when: str | None = None,
    ) -> None:
        super().__init__(read_items(source, attributes), size, when=when)
