"""Three laws for the rate of an enzyme, at the concentrations of substrate in rates.csv.

The rates in that file are invented: substrate inhibition with a top rate of 4.2, a half saturation
of 1.7 and an inhibition of 38, with 2% of noise. The config compares the laws with them.
"""

from pathlib import Path

import numpy as np

SUBSTRATE = np.loadtxt(Path(__file__).with_name("rates.csv"), delimiter=",", skiprows=1, usecols=0)


def rates(x):
    s, half = SUBSTRATE, x["half_saturation"]
    if x["law"] == "hill":
        return {"rate": x["top_rate"] / (1 + (half / s) ** x["steepness"])}
    blocked = s**2 / x["inhibition"] if x["law"] == "substrate_inhibition" else 0
    return {"rate": x["top_rate"] * s / (half + s + blocked)}
