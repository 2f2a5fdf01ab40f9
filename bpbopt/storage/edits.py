"""fingerprints.json: noticing that the objective or an option is not that of a stored run."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bpbopt._util.fingerprints import fingerprint
from bpbopt.errors import InputError
from bpbopt.objectives.sources import COMMAND, GIVEN_FUNCTION, NAMED_FUNCTION, Source
from bpbopt.problem.codec import Codec
from bpbopt.problem.labels import Labels
from bpbopt.storage import files
from bpbopt.storage.folder import read_config

FINGERPRINTS = "fingerprints.json"
_MIXED = (
    "The stored values are kept, and will mix with new ones. If they no longer hold, start anew"
)


def check_for_edits(
    folder: Path, codec: Codec, sources: Mapping[str, Source], is_new: bool
) -> list[str]:
    """Return warnings about what has changed since the last start, and store today's state.

    `sources` has a digest for each file or function that the objective is made of.
    """
    path = folder / FINGERPRINTS
    stored: dict[str, Any] = files.read_document(path) if path.exists() and not is_new else {}
    earlier = stored.get("sources", {})
    warnings = [
        f"{name} has changed since the last evaluations in {folder}. {_MIXED}."
        for name in _edited(sources, earlier)
    ]
    digests = {key: source.digest for key, source in sources.items()}
    options = {}
    for name, labels in codec.labels.items():
        if any(fingerprints := labels.fingerprints()):
            options[name] = fingerprints
            if not is_new:
                warnings += _compare_options(name, labels, stored.get("options", {}).get(name))
    if sources or options:
        files.write_document(path, files.document(sources=earlier | digests, options=options))
    return warnings


def compare_objectives(folder: Path, sources: Mapping[str, Source]) -> list[str]:
    """Warn if the run in `folder`, whose results are imported, had another objective."""
    earlier = sources_of(folder)
    if not sources or not earlier:
        return []
    risk = "Its values are taken as this objective's, and one of them may be the answer"
    cure = "If they do not hold, import nothing, and give its best point as a start"
    if names := _edited(sources, earlier):
        listed = ", ".join(re.sub("^The ", "the ", name) for name in names[:5])
        finding = f"The objective differs from that of {folder} (see {listed})"
    elif sources.keys() & earlier.keys() & {COMMAND, NAMED_FUNCTION, GIVEN_FUNCTION}:
        return []
    elif COMMAND in sources or COMMAND in earlier:
        finding = f"The objective differs from that of {folder} (only one of them is a command)"
    else:
        finding = f"The objective may differ from that of {folder} (only one is named in a config)"
    return [f"{finding}. {risk}. {cure}."]


def edited_sources(folder: Path, sources: Mapping[str, Source]) -> list[str]:
    """Return the names of the objective's parts that have changed since the run last used them."""
    return _edited(sources, sources_of(folder)) if (folder / FINGERPRINTS).exists() else []


def _edited(sources: Mapping[str, Source], earlier: Mapping[str, str]) -> list[str]:
    return [name for key, (name, digest) in sources.items() if earlier.get(key, digest) != digest]


def sources_of(folder: Path) -> dict[str, str]:
    """Return the stored digest of each part of the run's objective.

    A folder of format 1 may have no fingerprints, but its config names the objective.
    """
    path = folder / FINGERPRINTS
    if path.exists():
        return files.read_document(path).get("sources", {})
    problem = read_config(folder).get("problem", {})
    if command := problem.get("command"):
        return {COMMAND: fingerprint(command if isinstance(command[0], list) else [command])}
    return {NAMED_FUNCTION: problem["python"]} if problem.get("python") else {}


def _compare_options(name: str, labels: Labels, stored: list[str | None] | None) -> list[str]:
    now = labels.fingerprints()
    namesakes = labels.namesakes()
    changed = [code for code, digest in enumerate(stored or []) if digest != now[code]]
    for code in changed:
        if stored and code in namesakes and now[code] in stored:
            raise InputError(
                f"{name}: option {code + 1} was option {stored.index(now[code]) + 1} when this "
                "run began, and would take the other's values. Restore their first order"
            )
    if changed:
        return [f"{name}: the option {labels.plain[changed[0]]} has changed. {_MIXED}."]
    if namesakes and (stored is None or len({now[code] for code in namesakes}) < len(namesakes)):
        return [
            f"{name}: some options are all called {labels.plain[namesakes[0]]}, and cannot be told "
            "apart. The stored values hold only if they are listed in their first order."
        ]
    return []
