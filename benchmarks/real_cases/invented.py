"""Problems with limits that are unlike the designs: choices, plateaus, jumps and orderings.

No constant of the method was set from them. The shortfall is the cost itself.
"""

from collections.abc import Iterator

import numpy as np

from bpbopt import Choice, Integers, Levels, Permutation, Subset

from .case import Case

_rng = np.random.default_rng(12)

# Strength, density and price.
ALLOYS = {
    "steel": (400, 7.8, 1),
    "alloy": (250, 2.7, 4),
    "titanium": (850, 4.5, 25),
    "iron": (180, 7.2, 0.6),
}
TORQUES = np.array([900, 2500, 400, 6000, 1500])


def shafts(x):
    """A choice of alloy for each shaft. Some diameters resonate, and the mass is limited."""
    strength, density, price = np.array([ALLOYS[name] for name in x["alloy"]]).T
    millimetres = x["diameter"]
    masses = density * millimetres**2 / 1000
    stresses = 10_000 * TORQUES / millimetres**3 * np.where(millimetres % 15 == 0, 1.6, 1)
    return {"cost": masses @ price, "margin": [*(1 - stresses / strength), 1 - masses.sum() / 60]}


DEMANDS = _rng.integers(20, 200, 8)


def servers(x):
    """Racks come in fours, and the wait in whole milliseconds. An overloaded tier fails."""
    speeds = np.array([{"old": 9, "new": 14, "fast": 25}[kind] for kind in x["kind"]])
    spare = x["count"] * speeds - DEMANDS
    if (spare <= 0).any():
        return None
    waits = np.ceil(1000 / spare)
    cost = 30 * np.ceil(x["count"] / 4).sum() + x["count"] @ speeds**1.3 / 4
    return {"cost": cost, "margin": [200 - waits.sum(), 40 - waits.max()]}


MINUTES, SETUPS = _rng.integers(5, 30, 12), _rng.integers(1, 40, (12, 12))
DUE = _rng.permutation(MINUTES).cumsum()[_rng.permutation(12)] + 90


def deadlines(order):
    """The least set-up cost with no job late."""
    return {
        "cost": SETUPS[order[:-1], order[1:]].sum(),
        "margin": (DUE[order] - MINUTES[order].cumsum())[order.argsort()],
    }


SITES, HOMES, RENTS = _rng.random((30, 2)), _rng.random((300, 2)), _rng.integers(10, 30, 30)
SIGNALS = 1 / (0.02 + ((HOMES[:, None] - SITES) ** 2).sum(axis=2))


def masts(chosen):
    """The cheapest subset of sites that gives each of 300 homes a signal."""
    return {"cost": RENTS[chosen].sum() + 1, "margin": SIGNALS[:, chosen].sum(axis=1) - 25}


def cooling(x):
    """Each kind of cooling has settings of its own."""
    if x["kind"] == "air":
        cost, removed = 3 * x["fans"] + x["fins"] / 10, 14 * x["fans"] ** 0.7 * np.log(x["fins"])
    else:
        flow = x["pump"] * x["tube"] ** 2 / (x["tube"] ** 2 + 30)
        chill = x.get("chiller", 0)
        cost, removed = 12 + x["pump"] + x["tube"] / 2 + 4 * chill, 45 * flow**0.6 * (1 + chill / 3)
    heat = x["clock"] ** 2.2 / 12
    return {"cost": cost + 900 / x["clock"], "margin": [removed - heat, 9 - x.get("fans", 0) * 1.1]}


def invented() -> Iterator[Case]:
    space = {"alloy": Choice(list(ALLOYS), size=5), "diameter": Integers(10, 100, 5, step=2)}
    yield Case("shafts", "invented", space, shafts, (200,), float)
    space = {"count": Integers(1, 40, size=8), "kind": Choice(["old", "new", "fast"], size=8)}
    yield Case("servers", "invented", space, servers, (300,), float)
    yield Case("deadlines", "invented", Permutation(12), deadlines, (400,), float)
    yield Case("masts", "invented", Subset(range(30)), masts, (300,), float)
    space = {
        "kind": Choice(["air", "water", "chilled"]),
        "clock": Integers(10, 60),
        "fans": Integers(1, 12, when="kind == 'air'"),
        "fins": Integers(4, 400, log=True, when="kind == 'air'"),
        "pump": Integers(1, 30, when="kind != 'air'"),
        "tube": Levels([4, 6, 8, 10, 12, 16, 20], when="kind != 'air'"),
        "chiller": Integers(1, 6, when="kind == 'chilled'"),
    }
    yield Case("cooling", "invented", space, cooling, (60,), float)
