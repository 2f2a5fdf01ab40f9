"""A config with its command-line overrides, and errors that say where a setting came from."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bpbopt import limits
from bpbopt.config.schema import SECTIONS, Table, Tables, VariableTable
from bpbopt.config.text import line_of, parse, read_text
from bpbopt.errors import InputError, did_you_mean

Keys = tuple[str, ...]

_TYPE_ERRORS = {
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "dict_type": "must be a table",
    "model_type": "must be a table",
}


class Config:
    """`overrides` maps keys such as "max_evals" to values; None leaves a key as it is."""

    def __init__(
        self, source: Path | dict[str, Any], overrides: Mapping[str, Any] | None = None
    ) -> None:
        self.path = source if isinstance(source, Path) else None
        self._text = read_text(self.path) if self.path else ""
        self._as_typed: dict[Keys, Keys] = {(): ()}
        self._overridden = {k for k, value in (overrides or {}).items() if value is not None}
        raw = parse(self._text, source) if isinstance(source, Path) else source
        tables = self._with_known_keys(raw, Tables, ())
        for name in self._overridden:
            *section, _ = keys_of_setting(name)
            table = tables.setdefault(section[0], {}) if section else tables
            if isinstance(table, dict):
                table[name] = (overrides or {})[name]
        self.tables = self._validated(tables)
        beside = self.path.absolute().parent if self.path else Path.cwd()
        self.folder = (beside / Path(self.tables.problem.folder).expanduser()).resolve()

    def error(self, keys: Keys, message: str) -> InputError:
        if len(keys) <= 2 and keys[-1] in self._overridden and keys == keys_of_setting(keys[-1]):
            flag = {"sample_size": "-K", "radius": "-R"}.get(keys[-1], f"--{keys[-1]}")
            return InputError(f"{flag.replace('_', '-')}: {message}")
        known = max((keys[:n] for n in range(len(keys) + 1) if keys[:n] in self._as_typed), key=len)
        line = line_of(self._text, self._as_typed[known] + keys[len(known) :])
        place = f"{self.path}, line {line}: " if line else f"{self.path}: " if self.path else ""
        return InputError(place + message)

    @contextmanager
    def blaming(self, *keys: str) -> Iterator[None]:
        """Put the place of `keys`, or of the setting that an error names, in its message."""
        try:
            yield
        except InputError as error:
            if keys:
                label = keys[-1] if len(keys) > 1 else f"[{keys[0]}]"
                inner = (error.key,) if error.key else ()
                raise self.error(keys + inner, f"{label}: {error}") from error
            raise self.error(keys_of_setting(error.key or ""), str(error)) from error

    def _with_known_keys(self, raw: Any, model: type[Table], at: Keys) -> Any:
        """Letter case and spelling are settled table by table, so K and k stay apart."""
        if not isinstance(raw, dict):
            return raw
        table: dict[str, Any] = {}
        for typed, value in raw.items():
            key = _canonical(typed, model)
            if key not in model.model_fields:
                raise self.error((*at, typed), _unknown_key(typed, model, at))
            self._as_typed[*at, key] = (*self._as_typed[at], typed)
            if key in table:
                raise self.error((*at, key), f"{key} is set twice, the second time as {typed}")
            if not at and key in SECTIONS:
                value = self._with_known_keys(value, SECTIONS[key], (key,))
            elif not at and key == "variables" and isinstance(value, dict):
                limits.NAMED_VARIABLES.check(len(value))
                value = {name: self._variable(name, spec) for name, spec in value.items()}
            table[key] = value
        return table

    def _variable(self, name: str, spec: Any) -> Any:
        self._as_typed["variables", name] = (*self._as_typed["variables",], name)
        if not isinstance(spec, dict):
            cure = "write { low = 0, high = 9 }, { choices = [...] } or { permutation = [...] }"
            message = f"{name} is not a variable: {cure}"
            raise self.error(("variables", name), _misplaced(name, "variables") or message)
        return self._with_known_keys(spec, VariableTable, ("variables", name))

    def _validated(self, tables: dict[str, Any]) -> Tables:
        try:
            return Tables.model_validate(tables)
        except ValidationError as errors:
            first = errors.errors()[0]
            keys = tuple(map(str, first["loc"]))
            message = _TYPE_ERRORS.get(first["type"]) or first["msg"]
            message = message.replace("Input should be", "must be").replace("Value error, ", "")
            if first["type"] != "value_error":
                message += f", not {first['input']!r}"
            name = ".".join(keys[1:]) if keys[0] == "variables" and keys[1:] else keys[-1]
            joint = " " if message.startswith("must") else ": "
            raise self.error(keys, f"{name}{joint}{message}") from None


def keys_of_setting(name: str) -> Keys:
    for section, model in SECTIONS.items():
        if section and name in model.model_fields:
            return section, name
    return (name,)


def _canonical(typed: str, model: type[Table]) -> str:
    key = re.sub(r"[\s-]", "_", typed.strip().lower())
    return model.aliases.get(key, key)


def _misplaced(typed: str, here: str) -> str:
    # Of two homes, as for K and k, the one that matches the letter case comes first.
    for section in sorted(SECTIONS, key=lambda name: (name == "search") != typed.isupper()):
        if _canonical(typed, SECTIONS[section]) in SECTIONS[section].model_fields:
            home = f"under [{section}]" if section else "at the top, before the first [table]"
            return f"{typed} is in the wrong place: move it {home}" if section != here else ""
    return ""


def _unknown_key(typed: str, model: type[Table], at: Keys) -> str:
    if len(at) < 2 and (misplaced := _misplaced(typed, ".".join(at))):
        return misplaced
    where = f" under [{'.'.join(at)}]" if at else ""
    hint = did_you_mean(typed, [*model.model_fields, *model.aliases])
    return (
        f'unknown key "{typed}"{where}{hint or ". The keys are " + ", ".join(model.model_fields)}'
    )
