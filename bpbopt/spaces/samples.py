"""A request for points, which can be split and turned into the same points anywhere."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpbopt.spaces.arrays import Floats, Indices, Points
from bpbopt.spaces.metric import Metric


class Scenario(NamedTuple):
    """What a trial has besides its point. Points are best compared in the same scenario."""

    #: Its index among the problem's instances.
    instance: int | None = None
    seed: int | None = None


@dataclass(frozen=True, slots=True)
class Role:
    """Why a trial is made. It guides the search, or it measures the answer or the start afresh."""

    name: Literal["search", "answer", "start"] = "search"
    #: Measurements of the answer are numbered from 1, since a run that is extended makes another.
    round: int = 0


SEARCH = Role()


@dataclass(frozen=True, slots=True)
class Sample:
    """Points already chosen, each with what else its evaluation needs."""

    points: Points
    seeds: Indices | None = None
    instances: Indices | None = None
    #: The number of each evaluation's work folder, if it needs one.
    numbers: Indices | None = None
    #: An evaluation is stopped when its time passes its cap, in seconds.
    caps: Floats | None = None
    #: With steps, the thresholds for stopping early, with the shape (points, rungs, rivals,
    #: objectives). An evaluation is stopped at a rung if one rival's thresholds there dominate the
    #: evaluation's signed values.
    thresholds: Floats | None = None
    #: This holds each trial's `Role`, unless all of them guide the search.
    roles: NDArray[np.object_] | None = None

    @staticmethod
    def of(points: Points, scenarios: Sequence[Scenario], roles: Sequence[Role] = ()) -> "Sample":
        """Either all scenarios have a seed or none has, and likewise an instance."""
        instances, seeds = (
            None if None in each else np.array(each) for each in zip(*scenarios, strict=True)
        )
        listed = np.array(roles, object) if any(role != SEARCH for role in roles) else None
        return Sample(points, seeds, instances, roles=listed)

    def __len__(self) -> int:
        return len(self.points)

    def scenarios(self) -> list[Scenario]:
        if self.instances is None and self.seeds is None:
            return [Scenario(None, None)] * len(self.points)
        nothing = [None] * len(self.points)
        columns = (
            nothing if each is None else each.tolist() for each in (self.instances, self.seeds)
        )
        return list(map(Scenario, *columns))

    def listed_roles(self) -> list[Role]:
        return [SEARCH] * len(self.points) if self.roles is None else self.roles.tolist()

    @staticmethod
    def joined(samples: Sequence["Sample"]) -> "Sample":
        """Join the points and their scenarios."""
        points = np.concatenate([sample.points for sample in samples])
        if samples[0].seeds is None and samples[0].instances is None:
            return Sample(points)
        return Sample.of(
            points, [scenario for sample in samples for scenario in sample.scenarios()]
        )

    def take(self, rows: slice | Indices | list[int]) -> "Sample":
        # This runs twice for each evaluation, so it avoids a slower loop over the fields.
        return Sample(
            self.points[rows],
            None if self.seeds is None else self.seeds[rows],
            None if self.instances is None else self.instances[rows],
            None if self.numbers is None else self.numbers[rows],
            None if self.caps is None else self.caps[rows],
            None if self.thresholds is None else self.thresholds[rows],
            None if self.roles is None else self.roles[rows],
        )

    def part(self, start: int, stop: int) -> "Sample":
        return self.take(slice(start, stop))

    def sample(self, metric: Metric) -> "Sample":
        return self


@dataclass(frozen=True, slots=True)
class BallDraw:
    """The paper's request to a slave: a radius, centres, and how many points from each ball.

    Point i takes its random numbers from a fixed place in the stream, whoever draws it.
    """

    radius: int
    centres: Points
    counts: Indices
    stream: int
    first: int = 0

    def __len__(self) -> int:
        return int(self.counts.sum())

    def part(self, start: int, stop: int) -> "BallDraw":
        counts = np.diff(self.counts.cumsum().clip(start, stop), prepend=start)
        used = counts > 0
        return replace(
            self, centres=self.centres[used], counts=counts[used], first=self.first + start
        )

    def sample(self, metric: Metric) -> Sample:
        width = metric.stream_width(self.radius)
        assert width is not None
        rng = np.random.Generator(np.random.PCG64(self.stream).advance(self.first * width))
        return Sample(metric.draw(self.centres.repeat(self.counts, axis=0), self.radius, rng))


Request = Sample | BallDraw
