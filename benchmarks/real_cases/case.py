from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Case:
    name: str
    group: str
    space: Any
    #: Gives "cost", and "margin" if there are limits. None is a failure.
    analyse: Callable[[Any], dict | None]
    budgets: tuple[int, ...]
    #: From the least feasible cost to the figure by which runs are compared. Lower is better.
    shortfall: Callable[[float], float]
    #: Of a table.
    domain: str = ""


def above(best: float) -> Callable[[float], float]:
    return lambda cost: round(max(cost / best - 1, 0), 4)


def numbers(text: str) -> np.ndarray:
    """Spaces part the rows, and commas the columns."""
    return np.array([row.split(",") for row in text.split()], float).squeeze()
