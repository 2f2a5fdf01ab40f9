"""The lightest bars from a catalogue for three published trusses.

Those of 10 and 25 bars are Rajeev and Krishnamoorthy's, in inches, kips and pounds. That of 52 bars
is Wu and Chow's, in millimetres, newtons and kilograms.
"""

from collections.abc import Iterator

import numpy as np

import bpbopt

from .case import Case, above, numbers

NODES_10 = numbers("""
    720,360 720,0 360,360 360,0 0,360 0,0
""")
NODES_25 = numbers("""
    -37.5,0,200 37.5,0,200 -37.5,37.5,100 37.5,37.5,100 37.5,-37.5,100 -37.5,-37.5,100
    -100,100,0 100,100,0 100,-100,0 -100,-100,0
""")
NODES_52 = np.array([(2000 * x, 3000 * y) for y in range(5) for x in range(4)])
# The two nodes of each bar, and its group. Bars of one group have the same area.
BARS_10 = numbers("""
    5,3,1 3,1,2 6,4,3 4,2,4 3,4,5 1,2,6 5,4,7 6,3,8 3,2,9 4,1,10
""")
BARS_25 = numbers("""
    1,2,1 1,4,2 2,3,2 1,5,2 2,6,2 2,5,3 2,4,3 1,3,3 1,6,3 3,6,4 4,5,4 3,4,5 5,6,5 3,10,6 6,7,6
    4,9,6 5,8,6 3,8,7 4,7,7 6,9,7 5,10,7 3,7,8 4,8,8 5,9,8 6,10,8
""")
STOREY = numbers("1,5,1 2,6,1 3,7,1 4,8,1 2,5,2 1,6,2 3,6,2 2,7,2 4,7,2 3,8,2 5,6,3 6,7,3 7,8,3")
BARS_52 = np.concatenate([STOREY + np.array([4, 4, 3]) * level for level in range(4)])
AREAS_10 = numbers("""
    1.62 1.8 1.99 2.13 2.38 2.62 2.63 2.88 2.93 3.09 3.13 3.38 3.47 3.55 3.63 3.84 3.87 3.88
    4.18 4.22 4.49 4.59 4.8 4.97 5.12 5.74 7.22 7.97 11.5 13.5 13.9 14.2 15.5 16 16.9 18.8 19.9
    22 22.9 26.5 30 33.5
""")
AREAS_25 = np.array([*range(1, 27), 28, 30, 32, 34]) / 10
AREAS_52 = numbers("""
    71.613 90.968 126.451 161.29 198.064 252.258 285.161 363.225 388.386 494.193 506.451 641.289
    645.16 792.256 816.773 939.998 1008.385 1045.159 1161.288 1283.868 1374.191 1535.481
    1690.319 1696.771 1858.061 1890.319 1993.544 2019.351 2180.641 2238.705 2290.318 2341.931
    2477.414 2496.769 2503.221 2696.769 2722.575 2896.768 2961.284 3096.768 3206.445 3303.219
    3703.218 4658.055 5141.925 5503.215 5999.988 6999.986 7419.34 8709.66 8967.724 9161.272
    9999.98 10322.56 10903.204 12129.008 12838.684 14193.52 14774.164 15806.42 17096.74 18064.48
    19354.8 21612.86
""")


class Truss:
    """Linear and pin-jointed. A margin is the unused share of a stress or of the displacement."""

    def __init__(self, nodes, bars, fixed, loads, modulus, density, most_stress, most_moved=None):
        starts, ends, self._groups = bars.astype(int).T - 1
        self._lengths = np.linalg.norm(nodes[ends] - nodes[starts], axis=1)
        directions = (nodes[ends] - nodes[starts]) / self._lengths[:, None]
        free = [node for node in range(len(nodes)) if node + 1 not in fixed]
        pulls = [((ends == node) * 1.0 - (starts == node))[:, None] * directions for node in free]
        self._elongations = np.hstack(pulls)
        self._forces = np.concatenate([loads.get(node + 1, 0 * nodes[0]) for node in free])
        self._modulus = modulus
        self._density = density
        self._most_stress = most_stress
        self._most_moved = most_moved

    def __call__(self, group_areas):
        areas = group_areas[self._groups]
        springs = self._modulus * areas / self._lengths
        moved = np.linalg.solve(self._elongations.T * springs @ self._elongations, self._forces)
        used = np.zeros(len(group_areas))
        stresses = np.abs(self._elongations @ moved) * springs / areas
        np.maximum.at(used, self._groups, stresses / self._most_stress)
        if self._most_moved:
            used = np.append(used, np.abs(moved).max() / self._most_moved)
        return {"cost": self._density * areas @ self._lengths, "margin": 1 - used}


def trusses() -> Iterator[Case]:
    loads = {2: (0, -100), 4: (0, -100)}
    truss = Truss(NODES_10, BARS_10, (5, 6), loads, 1e4, 0.1, 25, 2)
    yield Case("truss10", "designs", bpbopt.Levels(AREAS_10, 10), truss, (150, 600), above(5490.74))
    loads = {1: (1, -10, -10), 2: (0, -10, -10), 3: (0.5, 0, 0), 6: (0.6, 0, 0)}
    truss = Truss(NODES_25, BARS_25, (7, 8, 9, 10), loads, 1e4, 0.1, 40, 0.35)
    yield Case("truss25", "designs", bpbopt.Levels(AREAS_25, 8), truss, (100, 400), above(484.85))
    loads = dict.fromkeys((17, 18, 19, 20), (1e5, 2e5))
    truss = Truss(NODES_52, BARS_52, (1, 2, 3, 4), loads, 207e3, 7.86e-6, 180)
    yield Case(
        "truss52", "designs", bpbopt.Levels(AREAS_52, 12), truss, (200, 800), above(1902.605)
    )
