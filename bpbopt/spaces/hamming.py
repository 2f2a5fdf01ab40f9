"""The Hamming metric ρ₁, with the paper's Algorithm 2 extended to spaces of several blocks."""

from collections.abc import Iterator
from math import inf, log

import numpy as np

from bpbopt._util import blas
from bpbopt.spaces.arrays import Floats, Indices, Point, Points, copies, pick_by_log_weight
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.space import Space, with_columns

# Among a billion draws from 2^100 points, two coincide with probability under 10^-12.
_LOG_TOO_MANY_TO_REPEAT = 100 * log(2)
_MANY_CHANGES = 80
# OpenBLAS starts threads for a matrix product of 2^18 multiplications.
_THREADED_PRODUCT = 250_000


class Hamming(Metric):
    def __init__(self, space: Space) -> None:
        self.space = space
        self._block_spheres = [block.log_spheres() for block in space.blocks]
        # Entry b counts, by distance, the settings of the blocks from b on.
        self._tail_spheres = [self._block_spheres[-1]]
        for spheres in reversed(self._block_spheres[:-1]):
            self._tail_spheres.append(_log_convolve(spheres, self._tail_spheres[-1]))
        self._tail_spheres.reverse()
        # Algorithm 2, Step 3, for every radius.
        self._log_ball_sizes = np.logaddexp.accumulate(self._tail_spheres[0])
        self._sphere_shares: tuple[int, Floats] = (-1, np.empty(0))
        self.diameter = max(len(self._log_ball_sizes) - 1, 1)
        self.smallest_radius = max(block.smallest_move for block in space.blocks)
        self.smallest_ball_is_neighbourhood = self.smallest_radius == 1 or len(space.blocks) == 1
        self._counter = np.min_scalar_type(space.n)
        self._stream_width = len(space.blocks) + 2 * space.n
        vast = (self._log_ball_sizes > _LOG_TOO_MANY_TO_REPEAT).nonzero()[0]
        exact = all(block.exactly_uniform for block in space.blocks)
        self._least_vast_radius = int(vast[0]) if exact and len(vast) else inf

    def distances(self, points: Points, centre: Point) -> Indices:
        # einsum adds bytes several times faster than sum or count_nonzero do.
        return np.einsum("ij->i", (points != centre).view(np.uint8), dtype=self._counter)

    def distances_near(
        self, points: Points, centres: Points, anchor: Point, to_anchor: Indices
    ) -> Indices:
        """Return the distances from each centre to `points`, given those from a nearby `anchor`.

        Only the few columns in which a centre differs from the anchor can change a distance, so
        only those columns are compared.
        """
        cells = (centres != anchor).ravel().nonzero()[0]
        owners, columns = np.divmod(cells, self.space.n)
        values = centres.take(cells)
        changes = np.arange(len(cells))
        if len(cells) > _MANY_CHANGES:  # Many centres then share changes, so compute each once.
            names = values.astype(np.int64) * self.space.n + columns
            _, first, changes = np.unique(names, return_index=True, return_inverse=True)
            columns = columns[first]
            values = values[first]
        codes = points.T[columns]
        change = (codes == anchor[columns][:, None]).view(np.int8)
        change -= (codes == values[:, None]).view(np.int8)
        owns = np.zeros((len(centres), len(columns)), np.float32)
        owns[owners, changes] = 1
        if len(centres) * change.size < _THREADED_PRODUCT:
            distances = owns.dot(change.astype(np.float32))
        else:
            with blas.one_thread():
                distances = owns.dot(change.astype(np.float32))
        distances += to_anchor.astype(np.float32)
        return distances

    def log_ball_size(self, radius: int) -> float:
        return float(self._log_ball_sizes[min(radius, len(self._log_ball_sizes) - 1)])

    def stream_width(self, radius: int) -> int | None:
        return self._stream_width if radius >= self._least_vast_radius else None

    def draw(self, centres: Points, radius: int, rng: np.random.Generator) -> Points:
        uniforms = rng.random((len(centres), self._stream_width))
        left = self._pick_spheres(radius, uniforms[:, 0])
        rows = centres.copy()
        blocks = len(self.space.blocks)
        for index, (block, columns) in enumerate(self.space.parts()):
            distances = left
            if index + 1 < blocks:
                distances = self._share_of_block(index, left, uniforms[:, index + 1])
                left = left - distances
            own = uniforms[:, blocks + 2 * columns.start : blocks + 2 * columns.stop]
            block.scatter(rows[:, columns], distances, own)
        return rows

    def _pick_spheres(self, radius: int, uniforms: Floats) -> Indices:
        """Pick each point's distance from its centre (Algorithm 2, Steps 4 to 6)."""
        cached_radius, shares = self._sphere_shares
        if cached_radius != radius:
            shares = np.exp(self._log_ball_sizes[: radius + 1] - self.log_ball_size(radius))
            self._sphere_shares = radius, shares
        return shares.searchsorted(uniforms, side="right")

    def _share_of_block(self, index: int, distances: Indices, uniforms: Floats) -> Indices:
        """Draw this block's part of each distance, weighted by how many points result."""
        own = self._block_spheres[index]
        later = self._tail_spheres[index + 1]
        rest = distances[:, None] - np.arange(len(own))
        possible = (rest >= 0) & (rest < len(later))
        log_weights = np.where(possible, own + later[rest.clip(0, len(later) - 1)], -np.inf)
        return pick_by_log_weight(log_weights, uniforms)

    def ball(self, centre: Point, radius: int) -> Iterator[Points]:
        yield centre[None]
        for distance in range(1, min(radius, self.diameter) + 1):
            yield from self._sphere(centre, distance, 0)

    def _sphere(self, centre: Point, distance: int, first_block: int) -> Iterator[Points]:
        for index in range(first_block, len(self.space.blocks)):
            if distance >= len(self._tail_spheres[index]):
                return
            block = self.space.blocks[index]
            columns = self.space.columns[index]
            is_last = index + 1 == len(self.space.blocks)
            room_later = 0 if is_last else len(self._tail_spheres[index + 1]) - 1
            for own in range(max(1, distance - room_later), min(distance, block.size) + 1):
                for settings in block.sphere(centre[columns], own):
                    rows = with_columns(centre, columns, settings)
                    if own == distance:
                        yield rows
                    else:
                        for row in rows:
                            yield from self._sphere(row, distance - own, index + 1)

    def neighbours(self, centre: Point) -> Iterator[Points]:
        return self.space.neighbours(centre)


def with_every_setting(space: Space, point: Point, blocks: list[int]) -> Iterator[Points]:
    """Yield copies of `point` with every setting of the blocks at these indices, in chunks."""
    if not blocks:
        yield copies(point, 1)
        return
    columns = np.concatenate([np.arange(space.n)[space.columns[index]] for index in blocks])
    metric = Hamming(Space([space.blocks[index] for index in blocks]))
    for settings in metric.ball(point[columns], len(columns)):
        rows = copies(point, len(settings))
        rows[:, columns] = settings
        yield rows


def _log_convolve(first: Floats, second: Floats) -> Floats:
    short, long = sorted((first, second), key=len)
    result = np.full(len(short) + len(long) - 1, -np.inf)
    for shift, weight in enumerate(short):
        window = result[shift : shift + len(long)]
        np.logaddexp(window, long + weight, out=window)
    return result
