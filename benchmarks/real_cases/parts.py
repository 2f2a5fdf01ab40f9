"""Sandgren's pressure vessel, and an active filter of standard parts."""

from collections.abc import Iterator
from math import pi

import numpy as np

from bpbopt import Levels, Reals

from .case import Case, above, numbers

E24 = numbers("10 11 12 13 15 16 18 20 22 24 27 30 33 36 39 43 47 51 56 62 68 75 82 91")
HERTZ = np.geomspace(10, 1e5, 401)


def vessel(x):
    shell, head = x["plates"]
    radius, length = x["radius"], x["length"]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    welding = shell**2 * (3.1661 * length + 19.84 * radius)
    volume = pi * radius**2 * length + 4 / 3 * pi * radius**3
    margins = [shell - 0.0193 * radius, head - 0.00954 * radius, volume / 1_296_000 - 1]
    return {"cost": material + welding, "margin": margins}


def low_pass(x):
    """The circuit of configs/filter.toml, by its transfer function. The cost is its ripple."""
    (first, second), (feedback, grounded) = x["R"].reshape(2, 2).T, x["C"].reshape(2, 2).T
    omega = 2 * pi * HERTZ[:, None]
    real = 1 - omega**2 * first * second * feedback * grounded
    loss = 10 * np.log10(real**2 + (omega * grounded * (first + second)) ** 2).sum(axis=1)
    passing = np.flatnonzero(loss[:-1] <= 3)
    edge = slice(passing[-1], passing[-1] + 2) if len(passing) else slice(2)
    cutoff = np.interp(3, loss[edge], HERTZ[edge])
    margins = [cutoff / 1078 - 1, 1 - cutoff / 1122, np.interp(2000, HERTZ, loss) / 29 - 1]
    return {"cost": np.ptp(loss[HERTZ < 1001]), "margin": margins}


def parts() -> Iterator[Case]:
    space = {
        "plates": Reals(0.0625, 2, size=2, step=0.0625),
        "radius": Reals(10, 100, step=0.5),
        "length": Reals(10, 200, step=1),
    }
    yield Case("vessel", "designs", space, vessel, (50, 150), above(6074.9983))
    ohms = np.outer([100, 1000], E24).ravel()
    farads = np.outer([1e-10, 1e-9, 1e-8], E24[::2]).ravel()
    space = {"R": Levels(ohms, size=4), "C": Levels(farads, size=4)}
    # 0.495 dB is a textbook design, and no proven best.
    yield Case("filter", "designs", space, low_pass, (500, 2000), above(0.4953))
