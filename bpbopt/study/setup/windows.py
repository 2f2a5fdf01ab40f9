"""The settings that Windows cannot serve, since they need POSIX signals and process groups."""

import sys
from collections.abc import Mapping
from typing import Any

from bpbopt._util.platforms import needs_wsl
from bpbopt.problem.problem import Problem
from bpbopt.records.evaluation import CPU_SECONDS

#: This maps each setting that needs POSIX to two texts for the error message: what to call the
#: feature, and what the user can do other than use WSL.
_NEEDS_POSIX = {
    "command": ("command", "call the program from a Python function"),
    "timeout": ("timeout", "leave it out"),
    "capping": ("capping", "leave it out"),
    "slaves": ("parallel evaluation", "run with no slaves, workers or executor"),
}


def refuse_what_windows_lacks(settings: Mapping[str, Any]) -> None:
    if sys.platform == "win32":
        for name, (feature, otherwise) in _NEEDS_POSIX.items():
            if settings.get(name):
                raise needs_wsl(feature, name, otherwise=otherwise)


def notes_for_windows(problem: Problem, settings: Mapping[str, Any]) -> list[str]:
    if sys.platform == "win32" and settings["python"] and CPU_SECONDS in problem.outputs_named():
        return [
            f"On Windows, bpbopt measures {CPU_SECONDS} in steps of 16 ms, and leaves out the "
            "programs that the objective starts. wall_seconds has neither limit."
        ]
    return []
