"""Pipe sizes for two published water networks, with 30 m of pressure at every junction.

The two-loop network is that of Alperovits and Shamir, and Hanoi's that of Fujiwara and Khang.
"""

from collections.abc import Iterator

import numpy as np

import bpbopt

from .case import Case, above, numbers

ROUGHNESS, LEAST_PRESSURE = 130, 30

# From, to, and metres. Node 1 is the reservoir.
TWO_LOOP_PIPES = numbers("""
    1,2,1000 2,3,1000 2,4,1000 4,5,1000 4,6,1000 6,7,1000 3,5,1000 5,7,1000
""")
HANOI_PIPES = numbers("""
    1,2,100 2,3,1350 3,4,900 4,5,1150 5,6,1450 6,7,450 7,8,850 8,9,850 9,10,800 10,11,950
    11,12,1200 12,13,3500 10,14,800 14,15,500 15,16,550 17,16,2730 18,17,1750 19,18,800 3,19,400
    3,20,2200 20,21,1500 21,22,500 20,23,2650 23,24,1230 24,25,1300 26,25,850 27,26,300
    16,27,750 23,28,1500 28,29,2000 29,30,1600 30,31,150 32,31,860 25,32,950
""")
# Elevation in metres, and demand in m³/h.
TWO_LOOP_JUNCTIONS = numbers("""
    150,100 160,100 155,120 150,270 165,330 160,200
""")
HANOI_JUNCTIONS = numbers("""
    0,890 0,850 0,130 0,725 0,1005 0,1350 0,550 0,525 0,525 0,500 0,560 0,940 0,615 0,280 0,310
    0,865 0,1345 0,60 0,1275 0,930 0,485 0,1045 0,820 0,170 0,900 0,370 0,290 0,360 0,360 0,105
    0,805
""")
# Inches, and the price of a metre.
TWO_LOOP_PRICES = numbers("""
    1,2 2,5 3,8 4,11 6,16 8,23 10,32 12,50 14,60 16,90 18,130 20,170 22,300 24,550
""")
HANOI_PRICES = numbers("""
    12,45.7261 16,70.4 20,98.387 24,129.3331 30,180.7484 40,278.2804
""")


class Network:
    """Hazen-Williams losses. The flows round the loops are corrected until the losses cancel."""

    def __init__(self, source_head, pipes, junctions, prices):
        self.space = bpbopt.Levels(prices[:, 0].tolist(), size=len(pipes))
        self.prices = prices
        self.metres = pipes[:, 2]
        self._spare_head = source_head - junctions[:, 0] - LEAST_PRESSURE
        nodes = np.arange(2, len(junctions) + 2)[:, None]
        inflows = 1.0 * (pipes[:, 1] == nodes) - (pipes[:, 0] == nodes)
        self._paths = np.linalg.pinv(inflows)
        self._some_flows = self._paths @ junctions[:, 1] / 3600
        self._loops = np.linalg.svd(inflows)[2][len(junctions) :]

    def __call__(self, inches):
        resistances = 10.667 * self.metres / ROUGHNESS**1.852 / (0.0254 * inches) ** 4.871
        flows = self._some_flows
        for _ in range(200):
            rates = resistances * (np.abs(flows) + 1e-9) ** 0.852
            stiffness = self._loops * (1.852 * rates) @ self._loops.T
            correction = np.linalg.solve(stiffness, self._loops @ (rates * flows))
            flows = flows - correction @ self._loops
            if np.abs(correction).max() < 1e-9:
                break
        losses = resistances * np.abs(flows) ** 0.852 * flows
        cost = self.metres @ np.interp(inches, *self.prices.T)
        return {"cost": cost, "margin": self._spare_head - losses @ self._paths}


def networks() -> Iterator[Case]:
    two_loop = Network(210, TWO_LOOP_PIPES, TWO_LOOP_JUNCTIONS, TWO_LOOP_PRICES)
    yield Case("two_loop", "designs", two_loop.space, two_loop, (150, 600), above(419_000))
    hanoi = Network(100, HANOI_PIPES, HANOI_JUNCTIONS, HANOI_PRICES)
    yield Case("hanoi", "designs", hanoi.space, hanoi, (600, 2000), above(6_081_127))
