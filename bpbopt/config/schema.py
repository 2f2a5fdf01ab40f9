"""The tables and keys of a config, and their types. Ranges are checked where they are used."""

import re
from math import isfinite
from typing import Annotated, Any, ClassVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from bpbopt.config.text import BACKSLASH_CURE, MaybeThousands
from bpbopt.errors import did_you_mean
from bpbopt.objectives.paper_functions import DelayKind, FunctionName
from bpbopt.problem.coders import is_plain
from bpbopt.study.settings import DEFAULT_DELTA


def _number(value: Any) -> int | float:
    if isinstance(value, str):
        text = value.strip()
        if re.fullmatch(r"[-+\d.]*\d,[\d,.]+", text):
            raise ValueError(f"{value!r} is ambiguous: write 0.5 or 10000, with no comma")
        if re.fullmatch(r"[-+]?\d{1,30}", text):
            return int(text)
        if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
            value = MaybeThousands(text) if re.fullmatch(r"[1-9]\d*\.\d{3}", text) else float(text)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"must be a number, not {value!r}")
    if isinstance(value, float) and not isfinite(value):
        raise ValueError(f"must be a finite number, not {value!r}")
    return value


def whole_number(value: Any) -> int:
    number = _number(value)
    if isinstance(number, MaybeThousands):
        meanings = f"{round(number)} or {round(number * 1000)}"
        raise ValueError(f"{number:.3f} is ambiguous: write {meanings}")
    if number != int(number):
        raise ValueError(f"must be a whole number, not {value!r}")
    return int(number)


def _word(value: Any, allowed: tuple[str, ...]) -> str:
    letters = re.sub(r"[\s_-]", "", str(value).lower())
    for word in allowed:
        if letters == word.replace("_", ""):
            return word
    hint = did_you_mean(str(value), allowed)
    raise ValueError(f"must be one of {', '.join(allowed)}, not {value!r}{hint}")


def _functions(value: Any) -> list[str]:
    names = value if isinstance(value, list) else [value]
    names = [_word(name, get_args(FunctionName)) for name in names]
    if not names or len(set(names)) < len(names):
        raise ValueError("must name one or more functions, each once")
    return names


def _path(value: Any) -> Any:
    if isinstance(value, str) and re.search(r"[\0-\x1f]", value):
        raise ValueError(f"{value!r} holds a control character. {BACKSLASH_CURE}")
    return value.strip() if isinstance(value, str) else value


def _command(value: Any) -> list[str]:
    if not isinstance(value, list) or not value:
        raise ValueError('must be a list, one string an argument: ["./simulate", "--n", "{n}"]')
    if any(isinstance(item, list | dict) for item in value):
        raise ValueError("each argument must be a string")
    arguments = [item if isinstance(item, str) else str(item).lower() for item in value]
    return [_path(arguments[0]), *arguments[1:]]


def _labels(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f'must be a list, as in ["a", "b"], not {value!r}')
    labels = _with_plain_floats(value)
    if (odd := next((label for label in labels if not is_plain(label)), None)) is not None:
        raise ValueError(f"the label {odd} needs quotes")
    return labels


def _with_plain_floats(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_with_plain_floats, value))
    if isinstance(value, dict):
        return {key: _with_plain_floats(entry) for key, entry in value.items()}
    return float(value) if isinstance(value, float) else value


def _items(value: Any) -> int | list[Any]:
    is_count = isinstance(value, int | float) or str(value).strip().isdigit()
    return whole_number(value) if is_count else _labels(value)


Whole = Annotated[int, BeforeValidator(whole_number)]
Number = Annotated[float, BeforeValidator(_number)]
PathText = Annotated[str, BeforeValidator(_path)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
    #: Other spellings of keys, in lower case.
    aliases: ClassVar[dict[str, str]] = {}


class ProblemTable(Table):
    function: Annotated[list[FunctionName], BeforeValidator(_functions)] | None = None
    n: Whole = Field(200, ge=1)
    m: Whole = Field(50, ge=2)
    k: Whole = Field(10, ge=-(10**9), le=10**9)
    delay_ms: Number = Field(0.0, ge=0, le=86_400_000)
    delay_kind: Annotated[DelayKind, BeforeValidator(lambda v: _word(v, get_args(DelayKind)))] = (
        "sleep"
    )
    python: PathText | None = None
    command: Annotated[list[str], BeforeValidator(_command)] | None = None
    folder: PathText = "."
    timeout: Annotated[Number, Field(gt=0)] | None = None
    noisy: bool = False
    maximize: bool = False
    feasible: PathText | None = None


class VariableTable(Table):
    low: Whole | None = None
    high: Whole | None = None
    step: Whole | None = None
    size: Whole | None = None
    total: Whole | None = None
    max_total: Whole | None = None
    choices: Annotated[list[Any], BeforeValidator(_labels)] | None = None
    permutation: Annotated[int | list[Any], BeforeValidator(_items)] | None = None


class SearchTable(Table):
    aliases: ClassVar[dict[str, str]] = {"k": "sample_size", "r": "radius"}
    method: str | None = None
    sample_size: Whole | None = None
    radius: Whole | None = None
    delta: Number = DEFAULT_DELTA
    metric: str = "hamming"


class StopTable(Table):
    max_evals: Whole | None = None
    max_seconds: Number | None = None
    target: Number | None = None


class ParallelTable(Table):
    aliases: ClassVar[dict[str, str]] = {"workers": "slaves"}
    slaves: Whole = Field(0, ge=0)


class Tables(Table):
    seed: Whole | None = None
    repeats: Whole = Field(1, ge=1)
    problem: ProblemTable = Field(default_factory=ProblemTable.model_construct)
    variables: dict[str, VariableTable] = Field(default_factory=dict)
    start: dict[str, Any] | None = None
    search: SearchTable = SearchTable()
    stop: StopTable = StopTable()
    parallel: ParallelTable = Field(default_factory=ParallelTable.model_construct)


#: The tables with fixed keys, by name. The top level has none.
SECTIONS: dict[str, type[Table]] = {
    "": Tables,
    "problem": ProblemTable,
    "search": SearchTable,
    "stop": StopTable,
    "parallel": ParallelTable,
}
