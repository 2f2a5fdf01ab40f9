"""Which keys each table of a config has, and what to say of any other."""

import re
from collections.abc import Mapping

from bpbopt.config.variables import VARIABLE_KEYS
from bpbopt.errors import did_you_mean
from bpbopt.study.setup.settings import DECLARED

#: Keys lead to a setting in a config, such as ("stop", "max_evals").
Keys = tuple[str, ...]


def _tables() -> dict[str, dict[str, str]]:
    tables: dict[str, dict[str, str]] = {}
    for name, declared in DECLARED.items():
        if declared.table is not None:
            spellings = dict.fromkeys((name, *declared.aliases), name)
            tables.setdefault(declared.table, {}).update(spellings)
    tables[""] |= {name: name for name in (*tables, "variables") if name}
    return tables


#: For each table with fixed keys, this maps spellings to keys. The table "" is the top level.
TABLES = _tables()
VARIABLE_TABLE = {key: key for key in VARIABLE_KEYS} | {"catalog": "catalogue"}


def key_meant(typed: str, known: Mapping[str, str]) -> str | None:
    return known.get(re.sub(r"[\s-]", "_", typed.strip().lower()))


def keys_of_setting(name: str) -> Keys:
    table = DECLARED[name].table if name in DECLARED else None
    return (table, name) if table else (name,)


def misplaced(typed: str, here: str) -> str:
    """Say where a key belongs if that is another table, and otherwise return ""."""
    # K belongs under [search] and k under [problem], so the letter case decides the order.
    for table in sorted(TABLES, key=lambda name: (name == "search") != typed.isupper()):
        if key_meant(typed, TABLES[table]):
            home = f"under [{table}]" if table else "at the top, before the first [table]"
            return f"{typed} is in the wrong place: move it {home}" if table != here else ""
    return ""


def unknown_key(typed: str, known: Mapping[str, str], at: Keys) -> str:
    if len(at) < 2 and (advice := misplaced(typed, ".".join(at))):
        return advice
    where = f" under [{'.'.join(at)}]" if at else ""
    hint = (
        did_you_mean(typed, known) or f". The keys are {', '.join(dict.fromkeys(known.values()))}"
    )
    return f'unknown key "{typed}"{where}{hint}'
