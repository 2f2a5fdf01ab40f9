"""Black-box optimisation of integers, choices, orderings and continuous values.

The names in `__all__`, and `bpbopt.optuna.Sampler`, are the public API. All else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bpbopt.errors import RunError, Stopped, TryAgain
from bpbopt.version import __version__

if TYPE_CHECKING:
    from bpbopt.api.catalogue import Catalogue
    from bpbopt.api.functions import maximize, minimize
    from bpbopt.api.optimizer import Optimizer
    from bpbopt.objectives.following import step
    from bpbopt.problem.variables import Choice, Integers, Levels, Permutation, Reals, Subset
    from bpbopt.search.method import Method
    from bpbopt.study.results.result import Result

__all__ = [
    "Catalogue",
    "Choice",
    "Integers",
    "Levels",
    "Method",
    "Optimizer",
    "Permutation",
    "Reals",
    "Result",
    "RunError",
    "Stopped",
    "Subset",
    "TryAgain",
    "__version__",
    "maximize",
    "minimize",
    "step",
]

if not TYPE_CHECKING:
    # A name is imported at its first use, since a slave needs none and starts twice as fast so.

    def __getattr__(name: str) -> object:
        if name == "optuna":
            return import_module("bpbopt.optuna")
        if name not in __all__:
            raise AttributeError(f"module 'bpbopt' has no attribute {name!r}")
        homes = ["problem.variables", "objectives.following", "search.method"]
        homes += ["api.catalogue", "api.functions", "api.optimizer"]
        modules = (import_module(f"bpbopt.{home}") for home in homes)
        globals()[name] = next(vars(module)[name] for module in modules if name in vars(module))
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
