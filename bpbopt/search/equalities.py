"""Moving points onto the linear equalities, which a random point would never meet.

The discrete variables move first, to meet the equalities that no continuous variable can. Their
values then fix a linear system in the continuous variables, onto which those are projected.

Arrays of `values` and `units` have an entry, or *place*, for each number that the linear
constraints name. A variable's *unit* is the length by which its moves are divided when distances
are measured, usually its range. A unit of 0 keeps the variable fixed. A *form* is a row of
coefficients, one for each place, followed by a constant.
"""

from collections.abc import Iterator

import numpy as np

from bpbopt.problem.linear_programs import nearest_solution
from bpbopt.problem.linear_system import (
    TOLERATED_STEPS,
    LinearConstraints,
    LinearSystems,
    System,
    at,
    rounding_errors,
)
from bpbopt.search import polytopes
from bpbopt.search.moves.compensation import Compensation
from bpbopt.spaces.arrays import Floats, Indices, Mask, Point, Points, copies
from bpbopt.spaces.space import Space

#: A projection stays this number of grid steps inside an inequality, so that rounding cannot break
#: it. The equalities are met within as many steps, which is well within their tolerance.
_ROOM = TOLERATED_STEPS / 3
#: At most this number of systems in the discrete variables are remembered.
_MOST_REMEMBERED = 50
#: `_try_neighbours` tries about this number of random moves for a point, divided by the number of
#: columns in a point, which bounds the work.
_NEIGHBOUR_CELLS = 4000
#: If rounding a solution to the nearest grid point breaks a constraint, this number of other grid
#: points nearby are tried.
_ROUNDINGS = 64
#: The hit-and-run walk that samples solutions takes its directions from at most this number of
#: random points, which are first projected onto the equalities.
_MOST_DRAWS = 200
#: When choosing which variables to solve the equalities for, the coefficients of a variable on a
#: log scale are multiplied by the first factor, and those of a discrete variable by the second.
#: Continuous variables on a linear scale are thus preferred.
_SHARE_IF_LOG, _SHARE_IF_ON_A_GRID = 1e-2, 1e-4


class Equalities:
    """The linear equalities of a search. It never changes the columns that are `held`."""

    def __init__(
        self, linear: LinearConstraints, space: Space, held: Mask, rng: np.random.Generator
    ) -> None:
        self._linear, self._space, self._rng, self.held = linear, space, rng, held
        self.scales = scales = linear.scales
        self._box = polytopes.Box(scales.low, scales.high)
        spans = (scales.high - scales.low) * ~held[scales.columns]
        self._continuous_units = spans * scales.is_continuous
        self._discrete_units = spans * ~scales.is_continuous
        # Draw the offsets to nearby grid points from a fixed seed, so that a system with one
        # solution always gives the same point.
        roundings = np.random.default_rng(0).integers(-2, 3, (_ROUNDINGS, len(spans)))
        self._roundings = roundings * (self._continuous_units > 0)
        self._on_grids: dict[bytes, tuple[System, Compensation | None]] = {}
        #: Whether the linear constraints involve continuous variables. If they do, enumerating the
        #: points of the space would find no solution.
        self.are_continuous = bool(scales.is_continuous.any())

    def spread(self, draws: Points) -> Points:
        """Turn uniform draws from the space into nearly uniform solutions, or fewer of them.

        Projection alone would put most of them on a bound.
        """
        points = self._space.canonical(draws.copy())
        return points[self._move_discrete(points, True) & self.move_continuous(points, True)]

    def meet(self, points: Points) -> Mask:
        """Move each point to a nearby solution, in place, and mark those that have found one."""
        return self._move_discrete(self._space.canonical(points)) & self.move_continuous(points)

    def solved(self, point: Point) -> Point:
        """Return a copy of the point with the discrete values of a nearby solution, if any.

        This solves an integer program, which is slower than `meet` but more reliable.
        """
        scales, linear, point = self.scales, self._linear, point.copy()
        if self._discrete_units.any():
            system = linear.with_totals(linear.in_numbers.at(point)[1])
            values = nearest_solution(
                scales, system, scales.values(point), self.held[scales.columns]
            )
            if values is not None:
                self._write(
                    point[None],
                    np.zeros(1, int),
                    scales.codes(values)[None],
                    self._discrete_units > 0,
                )
        return point

    def _groups(self, systems: LinearSystems, points: Points) -> Iterator[tuple[Indices, bytes]]:
        """Yield the rows of `points` that share a system, with its key."""
        groups: dict[bytes, list[int]] = {}
        for row, key in enumerate(systems.keys(points, self._space.are_on(points))):
            groups.setdefault(key, []).append(row)
        return ((np.array(rows), key) for key, rows in groups.items())

    def _write(self, points: Points, rows: Indices, codes: Indices, moves: Mask) -> None:
        """Write `codes` into the `rows` of `points`, for the variables that `moves` marks.

        A point is left unchanged if the new codes would break a vector's `total` or `max_total`.
        """
        scales, moved = self.scales, points[rows]
        moved[:, scales.columns[moves]] = codes[:, moves]
        is_valid = np.ones(len(rows), bool)
        for equalities, inequalities in self._linear.totals.values():
            values = scales.values(moved)
            is_valid &= (np.abs(at(equalities, values)) < 0.5).all(axis=1)
            is_valid &= (at(inequalities, values) > -0.5).all(axis=1)
        points[rows[is_valid]] = self._space.canonical(moved[is_valid])

    def _hold(self, system: System, values: Floats, leeway: float = 0) -> Mask:
        """Mark the rows of `values` that solve the system, but for rounding.

        An inequality may be missed by `leeway` steps of each continuous variable.
        """
        equalities, inequalities = system
        errors = rounding_errors(equalities, self.scales, values, _ROOM)
        holds = (np.abs(at(equalities, values)) <= errors).all(axis=-1)
        errors = rounding_errors(inequalities, self.scales, values, leeway)
        return np.asarray(holds & (at(inequalities, values) >= -errors).all(axis=-1))

    def _projected(self, stack: System, values: Floats, units: Floats) -> Floats:
        """Project each row of `values` onto its own system in the `stack`."""
        scales, box = self.scales, self._box
        units = units * np.concatenate(stack, axis=1)[..., :-1].any(axis=1)
        # A variable on a log scale moves in proportion to its value.
        local = np.where(scales.is_log & (units > 0), scales.steps(values) * scales.top, units)
        moved = polytopes.projected(stack.equalities, values, local, box)
        steps = scales.steps(moved) * np.where(scales.is_continuous, _ROOM, 0.5)
        room = np.einsum("nij,nj->ni", np.abs(stack.inequalities[..., :-1]), steps * (units > 0))
        for row in (~self._hold(stack, moved)).nonzero()[0]:
            system = System(stack.equalities[row], stack.inequalities[row])
            found = polytopes.nearest(system, values[row], units[row], box, room[row])
            moved[row] = moved[row] if found is None else found
        return moved

    def _spread(self, system: System, values: Floats, units: Floats) -> Floats:
        """Return `values` with each row replaced by a nearly uniform random solution of `system`.

        Only variables that appear in the system and have a positive unit change. `values` is
        returned unchanged if the system has no equality, or no solution is found.
        """
        units = units * np.concatenate(system)[:, :-1].any(axis=0)
        # Skip the random walk if it has nothing to do, or if a variable on a log scale would move.
        # The walk would be uniform in that variable's values, and not in their logarithms.
        if not len(system.equalities) or not units.any() or self.scales.is_log[units > 0].any():
            return values
        count = min(4 * int(np.count_nonzero(units)) + 8, _MOST_DRAWS)
        shares = self._rng.random((count, len(units)))
        # Put every second draw at a corner of the variables' bounds, and the others anywhere within
        # them. The corners' projections reach all sides of the set of solutions.
        draws = np.where(units > 0, self._box.low + units * (shares > 0.5), values[0])
        draws[::2] = np.where(units > 0, self._box.low + units * shares[::2], values[0])
        solutions = self._projected(_stacked([system] * len(draws)), draws, units)
        errors = 1e-9 * np.abs(system.equalities[:, :-1]) @ units
        solutions = solutions[(np.abs(at(system.equalities, solutions)) <= errors).all(axis=1)]
        if not len(solutions):
            return values
        walked = polytopes.spread(system, solutions, units, self._box, len(values), self._rng)
        return np.where(units > 0, walked, values)

    def move_continuous(self, points: Points, spreads: bool = False) -> Mask:
        """Move each point to a nearby solution, in place, by changing only continuous variables.

        Return a mask of the points that have found a solution. With `spreads`, the solutions are
        nearly uniform instead of nearby.
        """
        scales, systems, units = self.scales, self._linear.in_continuous, self._continuous_units
        if not self.are_continuous or not len(points):
            return np.ones(len(points), bool)
        values = scales.values(points)
        own: dict[int, System] = {}
        for rows, key in self._groups(systems, points):
            system = systems.at(points[rows[0]], key)[1]
            own |= dict.fromkeys(rows.tolist(), system)
            if spreads:
                values[rows] = self._spread(system, values[rows], units)
        stack = _stacked([own[row] for row in range(len(points))])
        projected, rows = self._projected(stack, values, units), np.arange(len(points))
        self._write(points, rows, scales.codes(projected), units > 0)
        # Rounding the values to their grids has left small errors in the equalities. Cancel those
        # by solving again for one variable per equality, among the variables not at a bound. An
        # equality that is a plain sum of variables then holds exactly.
        values, codes = scales.values(points), points[:, scales.columns]
        steps = scales.steps(values) * (units > 0) * (codes > 0) * (codes < scales.top)
        steps *= polytopes.dependents(stack.equalities[..., :-1] * steps[:, None])
        exact = polytopes.corrected(stack.equalities, values, steps)
        self._write(points, rows, np.where(steps > 0, scales.codes(exact), codes), units > 0)
        holds = self._hold(stack, scales.values(points))
        for row in (~holds & self._hold(stack, projected, _ROOM)).nonzero()[0].tolist():
            # The projection solved the system but its rounded values do not, so try other grid
            # points nearby. Where an inequality is tight, the direction of each rounding matters.
            holds[row] = self._try_moves(points, row, own[row], self._roundings)
        return holds

    def _on_the_grid(self, point: Point, key: bytes) -> tuple[System, Compensation | None]:
        """Return the linear system that the discrete variables must meet on their own.

        Also return a table of short moves that cancel rounding errors in its equalities, or None if
        they involve no movable variable with evenly spaced values. Both are cached under `key`.
        """
        if key not in self._on_grids:
            if len(self._on_grids) == _MOST_REMEMBERED:
                self._on_grids.clear()
            scales, linear = self.scales, self._linear
            equalities, inequalities = linear.with_totals(linear.in_numbers.at(point, key)[1])
            bands = self._bands(equalities)
            equalities = _without(equalities, self._continuous_units, self._discrete_units)
            inequalities = inequalities[~inequalities[:, :-1][:, scales.is_continuous].any(axis=1)]
            weights = equalities[:, :-1] * scales.steps(scales.low) * (self._discrete_units > 0)
            weights[:, list(scales.listed)] = 0
            moves = Compensation(weights, scales.top) if weights.any() else None
            self._on_grids[key] = System(equalities, np.vstack([bands, inequalities])), moves
        return self._on_grids[key]

    def _bands(self, equalities: Floats) -> Floats:
        """Return inequalities in the discrete variables under which each equality can still be met.

        They keep an equality's discrete terms within the range that its continuous terms can cancel
        without leaving their bounds.
        """
        is_continuous = self.scales.is_continuous
        mixed = equalities[equalities[:, :-1][:, is_continuous].any(axis=1)]
        bands = np.vstack([mixed, -mixed])
        ends = bands[:, :-1] * np.array(self._box)[:, None]
        bands[:, -1] += (ends.max(axis=0) + 1e-9 * np.abs(ends).max(axis=0)) @ is_continuous
        bands[:, :-1] *= ~is_continuous
        return bands[bands[:, -1] + ends.min(axis=0) @ ~is_continuous < 0]

    def _move_discrete(self, points: Points, spreads: bool = False) -> Mask:
        scales, units, holds = self.scales, self._discrete_units, np.ones(len(points), bool)
        for rows, key in self._groups(self._linear.in_numbers, points) if units.any() else ():
            system, compensation = self._on_the_grid(points[rows[0]], key)
            if not any(map(len, system)):
                continue
            values = scales.values(points[rows])
            if spreads:
                values = self._spread(system, values, units)
            elif not len(rows := rows[~self._hold(system, values)]):
                continue
            else:
                values = scales.values(points[rows])
            codes = scales.codes(self._projected(_stacked([system] * len(rows)), values, units))
            if compensation:
                rounded = points[rows]
                rounded[:, scales.columns] = codes
                gaps = at(system.equalities, scales.values(rounded))
                codes = compensation(codes, gaps, self._rng)
            self._write(points, rows, codes, units > 0)
            if scales.listed and len(system.equalities):
                self._try_neighbours(points, rows, system)
            values = scales.values(points[rows])
            # The elimination of continuous variables leaves errors, so this test is lenient.
            errors = 1e-9 * np.abs(system.equalities[:, :-1]) @ (scales.high - scales.low)
            errors = errors + rounding_errors(system.equalities, scales, values, TOLERATED_STEPS)
            holds[rows] = (np.abs(at(system.equalities, values)) <= errors).all(axis=1)
        return holds

    def _try_neighbours(self, points: Points, rows: Indices, system: System) -> None:
        """Try random short moves of the discrete variables at each point that misses the system.

        This serves variables with unevenly spaced values. A grid step changes such a variable by no
        fixed amount, so the table of moves in `Compensation` cannot be used.
        """
        scales, moves = (
            self.scales,
            (self._discrete_units > 0) & system.equalities[:, :-1].any(axis=0),
        )
        rows = rows[~self._hold(system, scales.values(points[rows]))]
        count = _NEIGHBOUR_CELLS // self._space.n + 1
        lengths = np.geomspace(0.5, 4, count)[:, None] / max(moves.sum(), 1) ** 0.5 * moves
        steps = np.rint(lengths * self._rng.standard_normal(lengths.shape)).astype(np.int64)
        for row in rows:
            self._try_moves(points, row, system, steps)

    def _try_moves(self, points: Points, row: int, system: System, steps: Indices) -> bool:
        """Move a point by the first of the steps that solves the system, if any does."""
        scales, tries = self.scales, copies(points[row], len(steps))
        tries[:, scales.columns] = (tries[:, scales.columns] + steps).clip(0, scales.top)
        if len(found := tries[self._hold(system, scales.values(tries))]):
            moves = np.count_nonzero(steps, axis=0) > 0
            self._write(points, np.array([row]), found[:1, scales.columns], moves)
        return len(found) > 0

    def _equalities_at(self, point: Point) -> Floats:
        """Return the forms of the equalities with continuous variables, and then of the others."""
        own = self._linear.in_continuous.at(point)[1].equalities
        others = self._linear.in_numbers.at(point)[1].equalities
        return np.concatenate(
            [own, others[~others[:, :-1][:, self.scales.is_continuous].any(axis=1)]]
        )

    def _slopes(self, point: Point, columns: Indices) -> Floats:
        """Return how much each equality's gap changes with one code of each of the columns."""
        scales, forms = self.scales, self._equalities_at(point)
        values = scales.values(point)
        slopes = np.zeros((len(forms), self._space.n))
        slopes[:, scales.columns] = forms[:, :-1] * scales.steps(values)
        for place in (~scales.is_continuous & np.isin(scales.columns, columns)).nonzero()[0]:
            column, moved = scales.columns[place], point.copy()
            step = 1 if point[column] < scales.top[place] else -1
            moved[column] += step
            if (others := self._equalities_at(moved)).shape == forms.shape:
                slopes[:, column] = (at(others, scales.values(moved)) - at(forms, values)) / step
        return slopes[:, columns]

    def dependents(self, point: Point, columns: Indices) -> Mask:
        """Mark those of the columns whose values are best taken to follow from the others'."""
        scales, shares = self.scales, np.ones(self._space.n)
        shares[scales.columns] = np.where(scales.is_log, _SHARE_IF_LOG, 1) * scales.top
        shares[~self._space.is_continuous] *= _SHARE_IF_ON_A_GRID
        return polytopes.dependents(self._slopes(point, columns) * shares[columns])

    def rates(self, point: Point, columns: Indices, dependents: Indices) -> Floats:
        """Return how many codes each dependent moves with one code of each of the columns."""
        both = np.append(columns, dependents)
        tops = self._space.levels[both] - 1.0
        slopes = self._slopes(point, both) * tops
        slopes /= np.maximum(np.abs(slopes).max(axis=1, keepdims=True), 1e-300)
        rates = -np.linalg.pinv(slopes[:, len(columns) :], 1e-13) @ slopes[:, : len(columns)]
        rates[np.abs(rates) < 1e-12] = 0
        return rates * tops[len(columns) :, None] / tops[: len(columns)]

    def on_decimals(self, point: Point, rounded: Point, digits: int) -> Point:
        """Return a solution near `point` whose continuous values are short decimals.

        Each value is rounded to about `digits` digits of its variable's range, and a short move
        then restores the equalities. If no move does, the dependent variables get all their digits.
        Variables in no equality keep their values in `rounded`.
        """
        scales, forms = self.scales, self._linear.in_continuous.at(point)[1].equalities
        is_named = (self._continuous_units > 0) & forms[:, :-1].any(axis=0)
        short = rounded.copy()
        short[scales.columns[is_named]] = point[scales.columns[is_named]]
        exact, codes = scales.values(short), short[scales.columns]
        moves = is_named & (codes > 0) & (codes < scales.top)
        if not moves.any():
            return short
        sizes = np.minimum(self._continuous_units / 2, np.where(scales.is_log, exact, np.inf))
        coarsest = 10.0 ** (np.floor(np.log10(np.where(moves, sizes, 1))) + 1 - digits)
        columns = scales.columns[moves]
        for units in (coarsest, coarsest / 10, coarsest / 100):
            values = np.where(moves, np.rint(exact / units) * units, exact)
            room = np.array([values - scales.low, scales.high - values]) // units
            below, above = room.clip(0, 1e15).astype(np.int64)
            compensation = Compensation(forms[:, :-1] * units * moves, below + above)
            steps = compensation(below[None], at(forms, values)[None], self._rng)[0] - below
            short[columns] = scales.codes(values + steps * units)[moves]
            if self._hold(self._linear.in_continuous.at(point)[1], scales.values(short)):
                return short
        short[columns] = scales.codes(np.rint(exact / coarsest) * coarsest)[moves]
        self.complete(short[None], columns[self.dependents(point, columns)])
        return short

    def complete(self, points: Points, columns: Indices) -> None:
        """Solve the equalities for `columns`, in place and as far as their bounds allow."""
        scales = self.scales
        moves, values = np.isin(scales.columns, columns), scales.values(points)
        for point, row in zip(points, values, strict=True):
            # Variables on a grid come first, since their values fix the other equalities.
            for kind in (moves & ~scales.is_continuous, moves & scales.is_continuous):
                if kind.any():
                    forms, units = self._equalities_at(point), (scales.high - scales.low) * kind
                    point[scales.columns[kind]] = scales.codes(
                        polytopes.corrected(forms, row, units)
                    )[kind]
                    row[:] = scales.values(point)


def _stacked(systems: list[System]) -> System:
    """Stack the systems along a new first axis, and pad the shorter ones with rows of zeros."""
    stacks = []
    for forms in zip(*systems, strict=True):
        stack = np.zeros((len(forms), max(map(len, forms)), forms[0].shape[1]))
        for row, each in zip(stack, forms, strict=True):
            row[: len(each)] = each
        stacks.append(stack)
    return System(*stacks)


def _without(equalities: Floats, eliminated: Floats, kept: Floats) -> Floats:
    """Eliminate some variables from the equalities, and return the equalities that remain.

    `eliminated` and `kept` each have an entry for every variable. It is the variable's range if the
    variable is to be eliminated or kept, respectively, and 0 if not. A derived equality is dropped
    if it involves no kept variable.
    """
    from scipy.linalg import null_space  # SciPy is slow to import.

    weights = equalities[:, :-1] * eliminated
    lengths = np.linalg.norm(weights, axis=1)
    mixed, is_mixed = equalities[lengths > 0] / lengths[lengths > 0, None], lengths > 0
    if len(mixed) < 2:
        return equalities[~is_mixed]
    factors = null_space((mixed[:, :-1] * eliminated).T, 1e-13).T
    rest = factors @ mixed
    rest[np.abs(rest) < 1e-10 * np.abs(mixed).max(axis=0)] = 0
    return np.concatenate([equalities[~is_mixed], rest[(rest[:, :-1] * kept).any(axis=1)]])
