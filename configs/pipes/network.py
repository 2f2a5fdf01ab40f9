"""The cost of a choice of pipes, and the pressures that EPANET finds for it."""

import os
import warnings

from epanet import toolkit as epanet

PRICE_OF_A_METRE = {1: 2, 2: 5, 3: 8, 4: 11, 6: 16, 8: 23, 10: 32, 12: 50, 14: 60, 16: 90}
PRICE_OF_A_METRE |= {18: 130, 20: 170, 22: 300, 24: 550}
JUNCTIONS = "234567"


def analyse(x):
    project = epanet.createproject()
    try:
        epanet.open(project, "two_loop.inp", os.devnull, "")
        cost = 0
        for pipe, inches in enumerate(x["inches"].tolist(), 1):
            epanet.setlinkvalue(project, pipe, epanet.DIAMETER, 25.4 * inches)
            cost += PRICE_OF_A_METRE[inches] * epanet.getlinkvalue(project, pipe, epanet.LENGTH)
        epanet.openH(project)
        epanet.initH(project, epanet.NOSAVE)
        with warnings.catch_warnings(action="ignore"):  # Of negative pressures.
            epanet.runH(project)
        nodes = [epanet.getnodeindex(project, name) for name in JUNCTIONS]
        pressure = [epanet.getnodevalue(project, node, epanet.PRESSURE) for node in nodes]
        epanet.closeH(project)
        return {"cost": round(cost), "pressure": pressure}
    finally:
        epanet.deleteproject(project)
