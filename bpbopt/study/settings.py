"""What a run is asked to do, checked once for the command line and Python alike."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from bpbopt import limits
from bpbopt.checks import finite, positive, whole
from bpbopt.errors import InputError, RunError, did_you_mean, users_traceback
from bpbopt.problem.codec import Codec
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.hamming import Hamming
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.ordinal import Chebyshev, Manhattan
from bpbopt.spaces.space import Space

METHODS = ("paper", "adaptive")
METRICS: dict[str, Callable[[Space], Metric]] = {
    "hamming": Hamming,
    "chebyshev": Chebyshev,
    "manhattan": Manhattan,
}
PAPER_SAMPLE_SIZE = 100
DEFAULT_BUDGET = 1000
DEFAULT_DELTA = 0.1


@dataclass(frozen=True)
class Problem:
    """All that is known of a problem but its objective."""

    codec: Codec
    maximize: bool = False
    noisy: bool = False
    feasible: Callable[[Any], object] | None = None
    start: Point | None = None

    def __post_init__(self) -> None:
        if self.feasible is not None and not callable(self.feasible):
            raise InputError(f"feasible must be a function, not {self.feasible!r}", "feasible")
        if self.start is not None and not self.accepts(self.start):
            raise InputError("`feasible` rejects the starting point", "start")

    def accepts(self, point: Point) -> bool:
        try:
            return self.feasible is None or bool(self.feasible(self.codec.decode(point)))
        except (Exception, SystemExit) as error:
            where = self.codec.plain(point)
            raise RunError(f"`feasible` failed at {where}:\n{users_traceback(error)}") from error


@dataclass(frozen=True)
class Settings:
    """Every choice made, with no default left open. `resolve` makes one."""

    seed: int
    method: str
    sample_size: int
    radius: int
    delta: float
    metric: str
    max_evals: int | None
    max_seconds: float | None
    target: float | None
    #: Whether max_evals is DEFAULT_BUDGET because nothing else would end the run.
    default_budget: bool = False

    def repeat(self, index: int) -> "Settings":
        return replace(self, seed=self.seed + index)


def resolve(
    problem: Problem,
    slaves: int,
    *,
    seed: int | None,
    method: str,
    sample_size: int | None,
    radius: int | None,
    delta: float,
    metric: str,
    max_evals: int | None,
    max_seconds: float | None,
    target: float | None,
) -> Settings:
    space = problem.codec.space
    method = _one_of("method", method, METHODS)
    metric = _one_of("metric", metric, tuple(METRICS))
    try:
        diameter = METRICS[metric](space).diameter
    except InputError as error:
        raise InputError(str(error), "metric") from None
    if not 0 < finite("delta", delta) <= 1:
        raise InputError(f"delta must be above 0 and at most 1, not {delta}", "delta")
    # A target may never be met, so it does not count as a rule that ends the run.
    endless = method == "adaptive" or problem.noisy
    default_budget = endless and max_evals is None and max_seconds is None
    if default_budget:
        max_evals = DEFAULT_BUDGET
    max_evals = None if max_evals is None else whole("max_evals", max_evals, least=1)
    if sample_size is None:
        sample_size = PAPER_SAMPLE_SIZE if method == "paper" else _small_batch(max_evals, slaves)
    sample_size = whole("sample_size", sample_size, least=1)
    limits.SAMPLE_SIZE.check(sample_size, "sample_size")
    limits.SAMPLE_CELLS.check(sample_size * space.n, "sample_size")
    if method == "paper" and metric == "hamming" and max_evals is None and max_seconds is None:
        limits.NEIGHBOURS.check(int(space.levels.sum()))
        limits.NEIGHBOURHOOD_CELLS.check(space.n * int(space.levels.sum()))
    return Settings(
        seed=secrets.randbits(32) if seed is None else _seed(seed),
        method=method,
        sample_size=sample_size,
        radius=max(diameter // 2, 1) if radius is None else whole("radius", radius, least=1),
        delta=float(delta),
        metric=metric,
        max_evals=max_evals,
        max_seconds=None if max_seconds is None else positive("max_seconds", max_seconds),
        target=None if target is None else finite("target", target),
        default_budget=default_budget,
    )


def _small_batch(max_evals: int | None, slaves: int) -> int:
    """A multiple of the slaves would waste less, but then results would depend on their number."""
    return max(4 if max_evals and max_evals < 1000 else 8, slaves)


def _seed(seed: int) -> int:
    if (seed := whole("seed", seed, least=0)) >= 2**63:  # TOML's largest integer
        raise InputError("seed must be below 2^63", "seed")
    return seed


def _one_of(name: str, value: object, allowed: tuple[str, ...]) -> str:
    if (word := str(value).strip().lower()) not in allowed:
        hint = did_you_mean(word, allowed)
        raise InputError(f"{name} must be one of {', '.join(allowed)}, not {value!r}{hint}", name)
    return word
