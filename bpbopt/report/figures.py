"""What all plots share. matplotlib is slow to import, so import these modules only to draw."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from bpbopt.spaces.arrays import Floats, Indices, Mask
from bpbopt.storage import files

#: Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

_LARGEST_DRAWN = 1e100
_STYLE: Any = {
    "axes.prop_cycle": matplotlib.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "font.size": 9.5,
    "legend.frameon": False,
    "text.parse_math": False,  # A label with $ in it is still only text.
}


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), dpi=130, layout="constrained")


def thinned(count: int, most: int = 4000) -> Indices:
    """Rows evenly spread over `count`."""
    return np.linspace(0, count - 1, min(count, most)).astype(np.int64)


def drawable(values: Floats) -> Floats:
    """matplotlib's margins and ticks overflow near the largest float."""
    return np.clip(values, -_LARGEST_DRAWN, _LARGEST_DRAWN)


def scatter(axes: Axes, x: Any, values: Floats, is_feasible: Mask, colour: str) -> None:
    """Dots for feasible evaluations, and faint crosses for the others."""
    misses = ~is_feasible
    axes.scatter(x[misses], values[misses], s=9, color="#B8C0C8", marker="x", linewidths=0.6)
    axes.scatter(x[is_feasible], values[is_feasible], s=9, color=colour, alpha=0.5, linewidths=0)


def scale_for(axes: Axes, values: Floats) -> None:
    """A logarithmic value axis where the values span orders of magnitude."""
    values = values[~np.isnan(values)]
    positive = values[values > 0]
    if len(positive) and values.min() >= 0 and positive.max() > 300 * positive.min():
        if values.min() > 0:
            axes.set_yscale("log")
        else:
            axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())))
            axes.set_ylim(bottom=-0.2 * positive.min())
        axes.yaxis.set_major_formatter("{x:g}")  # The default needs math text, which is off.
        axes.yaxis.set_minor_formatter(NullFormatter())


def png_of(figure: Figure) -> bytes:
    image = BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None})
    return image.getvalue()


def write_png(path: Path, image: bytes) -> None:
    with files.replacing(path) as draft:
        draft.write_bytes(image)
