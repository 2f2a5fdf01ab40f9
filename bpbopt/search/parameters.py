"""What the parts of one search share, and the way to replace their tuned constants."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from bpbopt.search.seen import Seen
from bpbopt.spaces.layout import Layout

Kind = TypeVar("Kind")


@dataclass(frozen=True)
class Parameters:
    """The registry in which each algorithm looks up its own object of tuned constants.

    The constants' defaults were tuned on the benchmarks. Users cannot set them, but benchmarks and
    tests of search quality override them, to measure an algorithm with one feature switched off.
    """

    #: These parameter objects replace the defaults of their algorithms.
    overrides: tuple[object, ...] = ()

    def of(self, kind: type[Kind]) -> Kind:
        """Return the parameter object of this class: an override, or else the defaults."""
        return next((each for each in self.overrides if isinstance(each, kind)), None) or kind()


TUNED = Parameters()


class Context(NamedTuple):
    """What every part of one search shares."""

    layout: Layout
    seen: Seen
    rng: np.random.Generator
    parameters: Parameters
