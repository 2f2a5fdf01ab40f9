"""The base class for a user's own search method, its view of the history, and random search."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from bpbopt._util.checks import whole
from bpbopt._util.texts import shortened
from bpbopt.errors import InputError, RunError, users_traceback
from bpbopt.history.estimates import Estimates
from bpbopt.history.history import History
from bpbopt.problem.codec import Codec
from bpbopt.records.ranking import best_first
from bpbopt.search.base import Proposer
from bpbopt.search.seen import Seen
from bpbopt.spaces.arrays import Point, Points, copies
from bpbopt.spaces.keys import keys_of
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.samples import Sample

#: A method has stalled once this number of calls in a row have proposed no new point.
_MOST_FRUITLESS_CALLS = 200
#: If a method returns a generator, at most this number of points is read from the generator for
#: each point that was asked for.
_MOST_READ = 100
#: `ball` draws at least this number of points at a time.
_DRAWS = 64


class Method(ABC):
    """A search method of your own. Write `propose`, and pass an instance as `method`."""

    @abstractmethod
    def propose(self, history: "HistoryView", count: int) -> Iterable[Any]:
        """Return about `count` points to evaluate next, each as the objective would get it.

        A point is dropped if it has been tried, or breaks a constraint on variables. First, its
        continuous variables are moved onto any linear equalities. Points beyond `count` wait for
        the next batches. The run ends when no new point comes and none is pending.
        """


class RandomSearch(Method):
    """Draws every point uniformly from those that have not been tried."""

    def propose(self, history: "HistoryView", count: int) -> list[Any]:
        return history.random(count)


class _DecodedPoints(Sequence[Any]):
    """Points as the objective gets them. Each access decodes a copy, which the user may change."""

    def __init__(self, points: Points, codec: Codec) -> None:
        self._points, self._codec = points, codec

    def __len__(self) -> int:
        return len(self._points)

    @overload
    def __getitem__(self, index: int) -> Any: ...
    @overload
    def __getitem__(self, index: slice) -> list[Any]: ...
    def __getitem__(self, index: int | slice) -> Any:
        points, decode = self._points[index], self._codec.for_result
        return decode(points) if points.ndim == 1 else list(map(decode, points))

    def __contains__(self, x: object) -> bool:
        try:
            return bool((self._points == self._codec.encode(x)).all(axis=1).any())
        except InputError:
            return False

    def __add__(self, others: Iterable[Any]) -> list[Any]:
        return [*self, *others]

    def __repr__(self) -> str:
        return repr(list(self))


class HistoryView:
    """What a `Method` may read of the run. The view is valid for one call of `propose`.

    `points`, `values` and `feasible` have an entry for each point with a result, in order.
    """

    def __init__(self, history: History, proposer: "MethodProposer") -> None:
        self._history, self._proposer = history, proposer
        self._codec, self._seen = history.problem.codec, proposer.seen

    @cached_property
    def _known(self) -> Estimates:
        return self._history.estimates.take(np.array(self._proposer.rows, np.int64))

    @property
    def rng(self) -> np.random.Generator:
        """The run's random generator. A method that uses no other is reproducible from the seed."""
        return self._proposer.rng

    @property
    def points(self) -> Sequence[Any]:
        return _DecodedPoints(self._known.points, self._codec)

    @property
    def values(self) -> NDArray[np.float64]:
        """Each point's objective value. Lower is better, and NaN marks a failed evaluation.

        Several objectives get a column each. A value is the current estimate if the objective is
        noisy, is aggregated over problem instances, or can be stopped early.
        """
        scores = self._known.scores
        values = scores.values if scores.objectives is None else scores.objectives
        values.flags.writeable = False
        return values

    @property
    def feasible(self) -> NDArray[np.bool_]:
        """Marks the points whose evaluation succeeded and met all constraints on outputs."""
        feasible = self._known.violations == 0
        feasible.flags.writeable = False
        return feasible

    @property
    def pending(self) -> list[Any]:
        """The points that have been proposed, and have no result yet."""
        points = [*self._history.pending.values(), *self._proposer.waiting]
        return list(map(self._codec.for_result, points))

    @property
    def best(self) -> Any:
        """The best feasible point, or else the least infeasible. None until one has succeeded."""
        known = self._known
        if np.isnan(known.violations).all():
            return None
        return self.points[int(best_first(known.violations, known.cautious_values())[0])]

    def random(self, count: int) -> list[Any]:
        """Draw new points from the whole space. Fewer come back if no more can be found."""
        count, nothing = whole("count", count, least=0), self._codec.space.empty()
        return self._released(
            self._seen.first_sample(count, nothing, self.rng) if count else nothing
        )

    def ball(self, centre: Any, radius: int, count: int) -> list[Any]:
        """Draw new points uniformly from the ball around `centre`, as in Step 2 of Algorithm 1.

        The metric is the setting `metric`. Fewer points come back if the ball holds no more.
        """
        metric = self._proposer.metric
        radius = min(max(whole("radius", radius, least=1), metric.smallest_radius), metric.diameter)
        count = whole("count", count, least=0)
        draws = self._draws(self._codec.encode(centre), radius, max(count, _DRAWS))
        return self._released(self._seen.claim_from(draws, count))

    def _draws(self, centre: Point, radius: int, count: int) -> Iterator[Points]:
        """Yield random draws from the ball until one gives no new point, then list the ball."""
        metric, known = self._proposer.metric, -1
        while len(self._seen) > known:
            known = len(self._seen)
            yield self._seen.solutions_near(metric.draw(copies(centre, count), radius, self.rng))
        if self._seen.can_list:
            yield from map(self.rng.permutation, metric.ball(centre, radius))

    def _released(self, claimed: Points) -> list[Any]:
        """Decode the drawn points, and mark them as unseen so that the method can propose them."""
        return list(map(self._codec.for_result, self._seen.release(claimed)))


class InvalidProposal(RunError, ValueError):
    """A user's method has proposed something that is not a point of the search space."""


class MethodProposer(Proposer):
    """Hands out the user's starting points, then runs a `Method` and checks its proposals."""

    def __init__(
        self, method: Method, metric: Metric, seen: Seen, rng: np.random.Generator, starts: Points
    ) -> None:
        self._method = method
        self._name = f"{type(method).__name__}.propose"
        self.metric, self.seen, self.rng = metric, seen, rng
        #: The rows of the history's estimates that the method sees.
        self.rows: list[int] = []
        #: The points that have been proposed, and have not yet had room in a batch.
        self.waiting = starts[seen.claim(starts, len(starts))]

    def read(self, history: History) -> None:
        for rows, points, _, origin in history.unread():
            if origin != "informing":
                self.rows += rows
                self.seen.add(points)
                known = set(keys_of(points))
                self.waiting = self.waiting[[key not in known for key in keys_of(self.waiting)]]

    def propose(self, history: History, count: int) -> Sample:
        # The method is called only when none of its earlier proposals is still queued, so that it
        # chooses new points with the latest results.
        for _ in range(_MOST_FRUITLESS_CALLS):
            if len(self.waiting) or self.seen.is_everything:
                break
            if not self._call(history, count) or history.pending:
                break
        self.ending = "exhausted" if self.seen.is_everything else "stalled"
        points, self.waiting = self.waiting[:count], self.waiting[count:]
        return Sample(points)

    def _call(self, history: History, count: int) -> bool:
        """Call the method and queue its new points. Return whether it proposed any point."""
        try:
            proposed: Any = self._method.propose(HistoryView(history, self), count)
            proposed = () if proposed is None else proposed
            if isinstance(proposed, Mapping | str) or not isinstance(proposed, Iterable):
                found = shortened(repr(proposed))
                raise InvalidProposal(f"{self._name} must return a list of points, not {found}")
            is_lazy = isinstance(proposed, Iterator)
            claimed, has_proposed = [], False
            for x in islice(proposed, _MOST_READ * count if is_lazy else None):
                point, has_proposed = self._encoded(history.problem.codec, x), True
                if self.seen.equalities and history.problem.cheap.violation(point):
                    self.seen.equalities.move_continuous(point[None])
                claimed += [point] if self.seen.claim(point[None], 1) else []
                if is_lazy and len(claimed) == count:
                    break
        except RunError:
            raise
        except (Exception, SystemExit) as error:
            raise RunError(f"{self._name} failed:\n{users_traceback(error)}") from error
        self.waiting = np.array(claimed) if claimed else self.waiting
        return has_proposed

    def _encoded(self, codec: Codec, x: Any) -> Point:
        try:
            return codec.encode(x)
        except InputError as error:
            raise InvalidProposal(
                f"{self._name} proposed {shortened(repr(x))}, which is not in the space: {error}"
            ) from None
