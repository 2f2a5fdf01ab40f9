"""Solving the linear constraints by SciPy's mixed-integer linear programming (`milp`)."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from bpbopt._util.texts import shortened
from bpbopt.errors import InputError
from bpbopt.problem.linear_system import (
    TOLERATED_STEPS,
    LinearConstraints,
    System,
    at,
    rounding_errors,
)
from bpbopt.problem.scales import Scales
from bpbopt.spaces.arrays import Floats, Mask

#: A grid with more steps than this is solved as continuous, since the solver's tolerance for whole
#: numbers would make its verdict unsafe.
_MOST_WHOLE = 10**6
#: The solver stops after this number of branch-and-bound nodes. A time limit would make its results
#: irreproducible.
_MOST_NODES = 2000
#: The solver ignores weights below 10⁻⁹, so those below this share of their row's largest are
#: replaced by a tolerance.
_NEGLIGIBLE = 1e-8
_INFEASIBLE = 2
#: This lock guards the redirection of stdout in `_quiet`, since two threads that redirect it at
#: once could leave it redirected.
_REDIRECTION = Lock()


def refuse_an_unsolvable_system(linear: LinearConstraints) -> None:
    """Raise an error if the linear constraints have no solution, naming a minimal set that clashes.

    The error is raised only if the solver proves infeasibility. Parts of constraints that are not
    linear, or that `when` may switch off, are left out.
    """
    codec, scales = linear.codec, linear.scales
    always_on = [name for name in scales.names if name not in codec.whens]
    parts = linear.in_numbers.parts(codec.plain_as_if_on(codec.space.middle(), always_on))
    systems = {
        f'"{shortened(expression.text, 100)}"': System.of(each, linear.in_numbers.width)
        for expression, each in zip(linear.expressions, parts, strict=True)
    }
    systems |= {f"the total of {name}": each for name, each in linear.totals.items()}
    systems = {name: each for name, each in systems.items() if any(map(len, each))}

    def is_unsolvable(names: list[str], on_grids: bool = True) -> bool:
        if not names:
            return False
        system = System(*map(np.concatenate, zip(*map(systems.__getitem__, names), strict=True)))
        return bool(_solved(scales, system, on_grids=on_grids)[0].status == _INFEASIBLE)

    culprits = list(systems)
    if not is_unsolvable(culprits):
        return
    # Drop each constraint without which the others still have no solution. This is the deletion
    # filter of Chinneck and Dravnieks (1991).
    for name in systems:
        if is_unsolvable(others := [each for each in culprits if each != name]):
            culprits = others
    where = "within the bounds" if is_unsolvable(culprits, False) else "on the grid"
    listed = f"{', '.join(culprits[:-1])} and {culprits[-1]} together"
    raise InputError(
        f"no point {where} of the variables meets {listed if culprits[1:] else culprits[0]}",
        "constraints",
    )


def nearest_solution(scales: Scales, system: System, values: Floats, held: Mask) -> Floats | None:
    """Return a solution near `values`, with the same values where `held`, if one is found."""
    result, to_values = _solved(scales, system, values, held)
    return None if result.x is None else scales.low + to_values @ result.x[: to_values.shape[1]]


def _solved(
    scales: Scales,
    system: System,
    near: Floats | None = None,
    held: Mask | None = None,
    on_grids: bool = True,
) -> tuple[Any, Any]:
    """Solve the system as a mixed-integer program, and return the solver's result and a matrix.

    The matrix turns the program's leading unknowns into the variables' values minus `scales.low`.

    Each place of `scales` (a scalar variable or an entry of a vector) has one unknown: its integer
    code on a grid, or else its position as a share of its range. A place with listed values instead
    has a binary unknown for each value. With `near`, each place also has an unknown for its
    distance from `near`, and the sum of those distances is minimised.
    """
    from scipy import sparse  # SciPy is slow to import.
    from scipy.optimize import Bounds, LinearConstraint, milp

    spans = scales.high - scales.low
    is_whole = ~scales.is_continuous & (scales.top <= _MOST_WHOLE) & on_grids
    tops = np.where(is_whole, scales.top, 1.0)
    listed = scales.listed if on_grids else {}
    units = [
        listed[place] - scales.low[place] if place in listed else [span / max(tops[place], 1)]
        for place, span in enumerate(spans)
    ]
    owners = np.arange(len(units)).repeat([len(each) for each in units])
    is_option = np.isin(owners, list(listed))
    tops = np.where(is_option, 1, tops[owners])
    entries = owners, np.arange(len(owners))
    to_values = sparse.csr_array((np.concatenate(units), entries))

    forms = np.concatenate(system)
    weights, offsets = forms[:, :-1] @ to_values, at(forms, scales.low)
    sizes = np.abs(weights).max(axis=1, initial=0)
    is_negligible = np.abs(weights) < _NEGLIGIBLE * sizes[:, None]
    largest = np.maximum(np.abs(scales.low), np.abs(scales.high))
    slack = rounding_errors(forms, scales, largest, TOLERATED_STEPS)
    slack += np.abs(weights * is_negligible) @ tops
    sizes[sizes == 0] = 1
    most = np.where(np.arange(len(forms)) < len(system.equalities), slack - offsets, np.inf)
    rows = [(weights * ~is_negligible / sizes[:, None], (-slack - offsets) / sizes, most / sizes)]
    if listed:
        rows.append((sparse.csr_array((1.0 * is_option, entries))[list(listed)], 1, 1))
    count = 0 if near is None else len(spans)
    rows = [
        (sparse.hstack([sparse.csr_array(a), sparse.csr_array((a.shape[0], count))]), *b)
        for a, *b in rows
    ]
    farthest = np.zeros(0)
    if near is not None and held is not None:
        spans = np.where(spans > 0, spans, 1)
        shares, wanted = sparse.diags_array(1 / spans) @ to_values, (near - scales.low) / spans
        distances, farthest = sparse.eye_array(count), np.where(held, 0, np.inf)
        rows.append((sparse.hstack([shares, distances]), wanted, np.inf))
        rows.append((sparse.hstack([shares, -distances]), -np.inf, wanted))
    with _quiet():
        result = milp(
            np.append(np.zeros(len(owners)), np.ones(count)),
            constraints=[LinearConstraint(*each) for each in rows],
            integrality=np.append(is_whole[owners], np.zeros(count)),
            bounds=Bounds(0, np.append(tops, farthest)),
            # Presolving is off, since it can call a system infeasible that is met only within a
            # tolerance.
            options={"presolve": False, "node_limit": _MOST_NODES, "mip_rel_gap": 0.5},
        )
    return result, to_values


@contextmanager
def _quiet() -> Iterator[None]:
    """Discard what C code prints. The solver, HiGHS, prints a stray line at times."""
    if sys.platform == "win32" and sys.__stdout__ is None:  # IDLE and pythonw have no such stream.
        yield
        return
    flush = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush
    with _REDIRECTION, Path(os.devnull).open("wb") as nowhere:
        flush(None)
        kept = os.dup(1)
        try:
            os.dup2(nowhere.fileno(), 1)
            yield
        finally:
            flush(None)
            os.dup2(kept, 1)
            os.close(kept)
