"""What a run reports."""

import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from bpbopt.study.engine.clock import Iteration, Timing
from bpbopt.study.engine.stop_rules import StopReason


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The answer of a run. The first six fields mean what they do in SciPy."""

    #: The best point, or else the nearest miss. None while no evaluation has succeeded.
    x: Any
    fun: float | None
    nfev: int
    nit: int
    success: bool
    message: str
    #: None while the run goes on.
    stop_reason: StopReason | None
    seed: int
    #: Where `fun` is an estimate, its standard error and its 95% interval.
    stderr: float | None
    interval: tuple[float, float] | None
    #: How many evaluations failed, by cause.
    failures: dict[str, int]
    #: The outputs and quantities at `x`. With noise or instances, their means.
    outputs: dict[str, Any] = field(default_factory=dict)
    #: Whether `x` meets all constraints.
    feasible: bool = True
    #: With noise, the 95% interval of each output that a constraint names. In a fit to `data` that
    #: has ended, that of each continuous parameter for which one can be trusted.
    intervals: dict[str, Any] = field(default_factory=dict, repr=False)
    #: With `objectives`, the feasible points that no other dominates, by the first objective.
    front: list[dict[str, Any]] = field(default_factory=list, repr=False)
    #: The best starting point's `fun`, and the answer's `gain`, `gain_interval` and `is_beaten`.
    start: dict[str, Any] | None = field(default=None, repr=False)
    #: With noise or instances, the `evaluations` that `fun` rests on, and how many `failed`.
    evidence: dict[str, Any] | None = field(default=None, repr=False)
    #: With `test_instances`, the answer's `fun` on them, and how it compares with the `start`.
    test: dict[str, Any] | None = field(default=None, repr=False)
    #: That as many evaluations again would find a better point. None where it has no meaning.
    chance_to_improve: float | None = field(default=None, repr=False)
    #: With `steps`, the `work` done and `saved`, and how many evaluations were `stopped`.
    steps: dict[str, Any] | None = field(default=None, repr=False)
    #: For each related study: its `name`, `rows` and `weight`, and whether it `helped`, or None.
    related: list[dict[str, Any]] = field(default_factory=list, repr=False)
    #: In a fit to `data` that has ended, the parameters that the data are shown not to determine.
    undetermined: list[str] = field(default_factory=list, repr=False)
    timing: Timing = field(repr=False)
    history: Sequence[Iteration] = field(repr=False)

    @cached_property
    def evaluations(self) -> list[dict[str, Any]]:
        """Every evaluation as a flat dict, ready for `pandas.DataFrame`."""
        return vars(self).pop("_list_evaluations", list)()

    def __repr__(self) -> str:
        """Cut long vectors among the outputs short, since a fit may have thousands of entries."""
        brief = reprlib.Repr()
        brief.maxlist, brief.maxstring = 20, 200
        texts = {each.name: repr(getattr(self, each.name)) for each in fields(self) if each.repr}
        outputs = (f"{name!r}: {brief.repr(value)}" for name, value in self.outputs.items())
        texts["outputs"] = f"{{{', '.join(outputs)}}}"
        return f"Result({', '.join(f'{name}={text}' for name, text in texts.items())})"

    @cached_property
    def _html(self) -> str | None:
        return vars(self).pop("_write_html", lambda: None)()

    def _repr_html_(self) -> str | None:
        """Return the answer and what is known of it, for a notebook to show."""
        return self._html

    def __getstate__(self) -> dict[str, Any]:
        return {"evaluations": self.evaluations, "_html": self._html} | vars(self)


def on_demand(
    result: Result, html: Callable[[], str], evaluations: Callable[[], list[dict[str, Any]]]
) -> Result:
    """Give a result the parts that are made only on demand, since a callback gets many results."""
    vars(result).update(_write_html=html, _list_evaluations=evaluations)
    return result
