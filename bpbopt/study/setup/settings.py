"""Every setting, declared once.

The config's keys, Python's keywords, the commands' flags and the stored config follow from this.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Set
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

from bpbopt._util import size_limits
from bpbopt._util.checks import (
    a_function,
    as_given,
    finite,
    is_number,
    list_of,
    not_negative,
    one_of,
    path_text,
    positive,
    text,
    truth,
    whole,
)
from bpbopt.errors import InputError, about
from bpbopt.objectives.command.output_rules import Rules, output_rules
from bpbopt.objectives.command.recipe import command_lines, delimiter_pair, exit_statuses
from bpbopt.objectives.paper_functions import DelayKind, FunctionName, function_names
from bpbopt.problem.instances import glob_or_list
from bpbopt.problem.units import checked_units
from bpbopt.records.aggregates import Aggregate
from bpbopt.search.parameters import TUNED, Parameters
from bpbopt.slaves.environment import Environment, checked_environment
from bpbopt.spaces.hamming import Hamming
from bpbopt.spaces.metric import Metric
from bpbopt.spaces.ordinal import Chebyshev, Manhattan
from bpbopt.spaces.space import Space
from bpbopt.storage.sheets.measurements import DataSource, data_source
from bpbopt.study.setup.measuring import steps_given
from bpbopt.study.setup.method_names import method_given
from bpbopt.study.setup.past import past_sources
from bpbopt.study.setup.related import related_sources

#: This is how a config or a flag spells a value. "code" names a function, as in "model.py:cost".
Spelling = Literal["whole", "number", "switch", "path", "paths", "code", "as is"]


@dataclass(frozen=True)
class Declaration:
    #: Its table in a config is "" for the top level, and None if it exists only in Python.
    table: str | None
    help: str
    #: This gets the name and a value other than None, and returns it or raises InputError.
    check: Callable[[str, Any], Any] = as_given
    spelling: Spelling = "as is"
    default: Any = None
    #: A config may also use these keys for it. They are in lower case.
    aliases: tuple[str, ...] = ()
    #: These are the command's options, and what their help calls the value.
    flags: tuple[str, ...] = ()
    metavar: str = "N"
    #: These say which of `minimize` and `Optimizer` take it, and under which other name.
    python: Literal["both", "minimize", "Optimizer", "neither"] = "both"
    keyword: str | None = None
    only_for: Literal["the built-in test functions", "your own objective", "a command"] | None = (
        None
    )


def setting(table: str | None, help: str, *more: Any, **details: Any) -> Any:
    """Declare a field of `Settings`."""
    return field(metadata={"declaration": Declaration(table, help, *more, **details)})


METRICS: dict[str, Callable[[Space], Metric]] = {
    "hamming": Hamming,
    "chebyshev": Chebyshev,
    "manhattan": Manhattan,
}

_count = partial(whole, least=1)
_PAPER = {"only_for": "the built-in test functions", "python": "neither"}
_OWN = {"only_for": "your own objective"}
_COMMAND = {"only_for": "a command", "python": "neither"}
_paths = partial(list_of, check=path_text)


def _count_up_to(limit: size_limits.SizeLimit, least: int = 1) -> Callable[[str, Any], int]:
    def check(name: str, value: Any) -> int:
        count = whole(name, value, least)
        limit.check(count, name)
        return count

    return check


def _share(name: str, value: Any) -> float:
    if not 0 < finite(name, value) <= 1:
        raise InputError(f"{name} must be above 0 and at most 1, not {value}", name)
    return float(value)


def _constraints(name: str, value: Any) -> list[str]:
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Set):
        value = size_limits.CONSTRAINTS.listed(value, name)
    return list_of(name, value, text)


def _objectives(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        example = '{ cost = "min", yield = "max" }'
        raise InputError(f"{name} must give each a direction, as in {example}, not {value!r}", name)
    ways = {}
    for goal, way in value.items():
        if isinstance(way, Mapping):  # TOML reads stage.gain = "max" as a table.
            raise InputError(f'{name}: a name with a point needs quotes, as "{goal}.…"', name)
        short = re.sub(r"^(min|max)(imi[sz]e|imum)$", r"\1", str(way).strip().lower())
        with about(name):
            ways[text(name, goal).strip()] = one_of(
                f"the direction of {goal}", short, ("min", "max")
            )
    if not 2 <= len(ways) <= size_limits.OBJECTIVES.most:
        cure = "For one, write objective and maximize" if len(ways) < 2 else "Make some constraints"
        raise InputError(f"{name} needs two to six entries, not {len(ways)}. {cure}", name)
    return ways


def _quantities(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        example = '{ mass = "width * height" }'
        raise InputError(f"{name} must give each a name, as in {example}, not {value!r}", name)
    size_limits.QUANTITIES.check(len(value), name)
    texts = {}
    for key, given in value.items():
        if not isinstance(key, str) or not key.strip() or "`" in key:
            raise InputError(f"{name}: {key!r} cannot be the name of a quantity", name)
        if isinstance(given, Mapping):  # TOML reads stage.gain = "…" as a table.
            raise InputError(f'{key}: a name with a point needs quotes, as "{key}.…"', name, key)
        if is_number(given):
            given = repr(float(given))
        elif isinstance(given, list | tuple) and all(map(is_number, given)):
            given = repr(list(map(float, given)))
        with about(name):
            texts[key] = text(key, given)
    return texts


def _points(name: str, value: Any) -> list[Any]:
    if isinstance(value, str | Mapping | Set) or not isinstance(value, Iterable):
        raise InputError(f"{name} must be a list of points, not {value!r}", name)
    return size_limits.STARTS.listed(value, name)


def _delay(name: str, value: Any) -> float:
    size_limits.DELAY_MS.check(int(not_negative(name, value)), name)
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All settings of a study, checked, and with every default filled in by `define_study`."""

    seed: int = setting(
        "",
        "Makes the run repeatable. Default: drawn and recorded.",
        partial(whole, least=0, most=2**63 - 1),  # TOML's largest integer
        "whole",
        flags=("--seed",),
    )
    repeats: int = setting(
        "",
        "How many runs to make. Run i uses seed + i.",
        _count_up_to(size_limits.REPEATS),
        "whole",
        default=1,
        flags=("--repeats",),
        python="neither",
    )
    start: Any = setting("", "A point to evaluate first.", keyword="x0")
    starts: list[Any] | None = setting(
        "", "Several points to evaluate first. A variable left out is filled in.", _points
    )
    past: list[Any] | None = setting(
        "",
        "Earlier results, which cost no budget: a sheet or a run folder. Repeatable.",
        past_sources,
        "paths",
        aliases=("from",),
        flags=("--from",),
        metavar="PATH",
        **_OWN,
    )
    related: list[Any] | None = setting(
        "",
        "Results of a problem like this one. They guide the search, and are never the answer. "
        "Repeatable.",
        related_sources,
        "paths",
        flags=("--related",),
        metavar="PATH",
        **_OWN,
    )

    function: list[FunctionName] | None = setting(
        "problem", "The paper's test functions to run.", function_names, python="neither"
    )
    n: int = setting(
        "problem",
        "The number of variables.",
        _count_up_to(size_limits.VARIABLES),
        "whole",
        200,
        **_PAPER,
    )
    m: int = setting(
        "problem", "The values of each variable.", partial(whole, least=2), "whole", 50, **_PAPER
    )
    k: int = setting(
        "problem",
        "The frequency in Rastrigin's function.",
        partial(whole, least=-(10**9), most=10**9),
        "whole",
        default=10,
        **_PAPER,
    )
    delay_ms: float = setting(
        "problem",
        "Emulate a costly test function: the time for each point.",
        _delay,
        "number",
        default=0.0,
        flags=("--delay-ms",),
        metavar="MS",
        **_PAPER,
    )
    delay_kind: DelayKind = setting(
        "problem",
        "sleep, or spin to burn CPU.",
        partial(one_of, allowed=get_args(DelayKind)),
        default="sleep",
        flags=("--delay-kind",),
        metavar="KIND",
        **_PAPER,
    )
    delay_sigma: float = setting(
        "problem",
        "Make those times uneven: lognormal with this σ, up to ten times the median.",
        not_negative,
        "number",
        default=0.0,
        flags=("--delay-sigma",),
        metavar="SIGMA",
        **_PAPER,
    )

    python: Callable[..., Any] | None = setting(
        "problem", "The objective, as a function.", a_function, "code", python="neither"
    )
    command: list[list[str]] | None = setting(
        "problem",
        "The objective, as a program or as several in turn.",
        command_lines,
        python="neither",
    )
    build: list[list[str]] | None = setting(
        "problem",
        "What runs once for each point, before its evaluations.",
        command_lines,
        **_COMMAND,
    )
    setup: list[list[str]] | None = setting(
        "problem",
        "What runs before each evaluation, such as the start of a server.",
        command_lines,
        **_COMMAND,
    )
    teardown: list[list[str]] | None = setting(
        "problem", "What runs after each evaluation, however it ended.", command_lines, **_COMMAND
    )
    setup_timeout: float | None = setting(
        "problem",
        "Seconds after which a command of the setup is killed. Default: 600.",
        positive,
        "number",
        **_COMMAND,
    )
    teardown_timeout: float | None = setting(
        "problem",
        "Seconds after which a command of the teardown is killed. Default: 60.",
        positive,
        "number",
        **_COMMAND,
    )
    success_codes: list[int] | None = setting(
        "problem",
        "The command's exit statuses that are no failure. Default: 0.",
        exit_statuses,
        **_COMMAND,
    )
    try_again_codes: list[int] | None = setting(
        "problem",
        "Exit statuses that are not the point's fault. The trial is repeated after a pause.",
        exit_statuses,
        **_COMMAND,
    )
    templates: list[str] | None = setting(
        "problem", "Input files to fill in for each evaluation.", _paths, **_COMMAND
    )
    files: list[str] | None = setting(
        "problem", "Files and folders to copy for each evaluation.", _paths, **_COMMAND
    )
    delimiters: list[str] | None = setting(
        "problem", "What marks a placeholder in a template.", delimiter_pair, **_COMMAND
    )
    off_values: dict[str, Any] | None = setting(
        None, "The `off` of each variable of a config that has one.", python="neither"
    )
    keep: str | None = setting(
        "problem",
        "Which work folders to keep: all, or best.",
        partial(one_of, allowed=("best", "all")),
        flags=("--keep",),
        metavar="WHICH",
        **_COMMAND,
    )
    outputs: Rules | None = setting(
        "", "Patterns and files that hold a program's outputs.", output_rules, **_COMMAND
    )
    folder: Path = setting(
        "problem",
        "Where paths start, and where the objective runs.",
        spelling="path",
        default=Path(),
        python="neither",
    )
    vectorized: bool = setting(
        None,
        "`f` takes a batch, one point a row, and returns a value for each.",
        truth,
        default=False,
        python="minimize",
    )
    timeout: float | None = setting(
        "problem",
        "Seconds after which an evaluation is killed and counted as failed.",
        positive,
        "number",
        python="minimize",
        **_OWN,
    )
    retries: int = setting(
        "problem",
        "Further tries of a failed evaluation. Each counts against max_evals.",
        partial(whole, least=0, most=1000),
        "whole",
        default=0,
        flags=("--retries",),
        **_OWN,
    )
    try_again_seconds: float = setting(
        "problem",
        "Stop the run, ready to resume, if a trial has asked to be tried again for this long.",
        not_negative,
        "number",
        default=3600.0,
        python="minimize",
        **_OWN,
    )
    retry_failed: bool = setting(
        None,
        "First try the journal's failed points again. That costs no budget.",
        truth,
        "switch",
        default=False,
        flags=("--retry-failed",),
        python="minimize",
    )
    noisy: bool = setting(
        "problem", "The objective is random, and takes a `seed`.", truth, "switch", False, **_OWN
    )
    instances: str | list[Any] | None = setting(
        "problem",
        "A list, a glob, or @FILE for a file that lists them. The objective takes an `instance`, "
        "and is judged over all.",
        glob_or_list,
        **_OWN,
    )
    test_instances: str | list[Any] | None = setting(
        "problem",
        "Other instances, on which the answer and the start run at the end.",
        glob_or_list,
        **_OWN,
    )
    aggregate: Aggregate | None = setting(
        "problem",
        "Over instances and replications: mean, median, geomean or worst.",
        partial(one_of, allowed=get_args(Aggregate)),
        **_OWN,
    )
    failure_value: float | None = setting(
        "problem",
        "What a failure counts as. Without it, a point that fails ranks last.",
        finite,
        "number",
        **_OWN,
    )
    capping: bool | None = setting(
        "problem",
        "Kill an evaluation whose cpu_seconds or wall_seconds can no longer win.",
        truth,
        "switch",
        **_OWN,
    )
    steps: int | list[float] | None = setting(
        "problem",
        "How often an evaluation reports its progress, or the work done by each report.",
        steps_given,
        **_OWN,
    )
    min_steps: float | None = setting(
        "problem",
        "With steps, nothing is stopped for trailing before it has done this much work.",
        positive,
        "number",
        **_OWN,
    )
    maximize: bool = setting(
        "problem", "Look for the largest value.", truth, "switch", False, python="Optimizer"
    )
    objective: str | None = setting(
        "problem",
        "The output or expression to optimise. Default: the output `value`.",
        text,
        **_OWN,
    )
    objectives: dict[str, str] | None = setting(
        "problem",
        'For a trade-off, two to six outputs or expressions, each with "min" or "max".',
        _objectives,
        **_OWN,
    )
    constraints: list[str] | None = setting(
        "problem",
        'Expressions on variables and outputs that must hold, such as "pressure >= 30".',
        _constraints,
        **_OWN,
    )
    quantities: dict[str, str] | None = setting(
        "",
        "Named expressions, which other expressions may use and results show like outputs.",
        _quantities,
        **_OWN,
    )
    units: dict[str, str] | None = setting(
        "",
        'The unit to show beside a variable, an output or a quantity, as in {"mass": "kg"}.',
        checked_units,
        **_OWN,
    )
    data: DataSource | None = setting(
        "problem",
        "A sheet, a dict or a data frame, whose columns expressions name as in data.level.",
        data_source,
        "path",
        **_OWN,
    )
    feasible: Callable[[Any], object] | None = setting(
        "problem", "A cheap test. A point that it rejects is never evaluated.", a_function, "code"
    )

    method: str = setting(
        "search",
        "adaptive, paper for Algorithm 1 as published, random, or a Method of your own.",
        method_given,
        flags=("--method",),
        metavar="NAME",
    )
    sample_size: int = setting(
        "search",
        "Points in each batch.",
        _count_up_to(size_limits.SAMPLE_SIZE),
        "whole",
        aliases=("k",),
        flags=("-K", "--sample-size"),
    )
    radius: int = setting(
        "search",
        "Algorithm 1's first radius.",
        _count,
        "whole",
        aliases=("r",),
        flags=("-R", "--radius"),
    )
    delta: float = setting(
        "search", "Algorithm 1 drops a region whose criterion is below this.", _share, "number", 0.1
    )
    metric: str = setting(
        "search", "Algorithm 1's metric.", partial(one_of, allowed=METRICS), default="hamming"
    )

    max_evals: int | None = setting(
        "stop", "Stop after so many evaluations.", _count, "whole", flags=("--max-evals",)
    )
    max_steps: float | None = setting(
        "stop",
        "With steps, the budget as total work.",
        positive,
        "number",
        flags=("--max-steps",),
        **_OWN,
    )
    max_seconds: float | None = setting(
        "stop",
        "Start no evaluation after this time.",
        positive,
        "number",
        flags=("--max-seconds",),
        metavar="S",
    )
    max_failures: int | None = setting(
        "stop", "Stop after so many failures in a row.", _count, "whole", flags=("--max-failures",)
    )
    target: float | None = setting("stop", "Stop on reaching this value.", finite, "number")

    slaves: int = setting(
        "parallel",
        "How many evaluations run at once: local processes or, with MPI, ranks.",
        _count_up_to(size_limits.SLAVES, least=0),
        "whole",
        default=0,
        aliases=("workers",),
        flags=("--slaves", "--workers"),
        python="minimize",
        keyword="workers",
    )
    asynchronous: bool = setting(
        "parallel",
        "A slave that comes free gets a new point at once. A seed then does not repeat the run.",
        truth,
        "switch",
        default=False,
        aliases=("async",),
        flags=("--async/--no-async",),
    )
    env: Environment | None = setting(
        "parallel",
        "Environment variables. A list has an entry for each slave, and a text goes to all.",
        checked_environment,
        python="minimize",
    )

    executor: Executor | None = setting(
        None, "Any `concurrent.futures.Executor`, to evaluate on.", python="minimize"
    )
    callback: Callable[..., object] | None = setting(
        None,
        "Gets the `Result` so far after each batch. A true value stops the run.",
        a_function,
        python="minimize",
    )
    parameters: Parameters = setting(
        None,
        "The adaptive method's tuned constants, for ablations.",
        default=TUNED,
        python="neither",
    )
    origin: Literal["config", "python"] = setting(
        None, "Whether a config or Python stated the study.", default="python", python="neither"
    )
    run_dir: str | Path | None = setting(
        None, "A folder that records every evaluation. The same folder again continues the run."
    )


DECLARED: dict[str, Declaration] = {
    each.name: each.metadata["declaration"] for each in fields(Settings)
}


def checked_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a value for every setting: the given one, checked, or else its declared default."""
    return {
        name: declared.default if given.get(name) is None else declared.check(name, given[name])
        for name, declared in DECLARED.items()
    }
