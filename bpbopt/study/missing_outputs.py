"""Noticing early that the config names an output which the objective does not give."""

from collections.abc import Iterable
from difflib import get_close_matches

from bpbopt.errors import RunError
from bpbopt.problem.evaluation import Evaluation, Failure
from bpbopt.problem.scoring import Scorer, missing_output

#: A simulator may leave an output out at some points. A look-alike name gets no such patience.
_CHANCES = 3


class OutputWatch:
    def __init__(self, scorer: Scorer, declared: Iterable[str]) -> None:
        self._scorer = scorer
        self._declared = list(declared)
        self._given: dict[str, None] = {}
        self._new_evaluations = 0
        self.error: RunError | None = None

    def note(self, evaluations: list[Evaluation], are_new: bool) -> None:
        """Stored evaluations use up no chance: the objective may have been mended since."""
        for evaluation in evaluations:
            if not isinstance(evaluation.result, Failure):
                self._given |= dict.fromkeys(evaluation.result)
                self._new_evaluations += are_new
        if not self._new_evaluations or self.error:
            return
        named = [*self._scorer.needed, *self._declared]
        others = [name.lower() for name in self._given if name not in named]
        for name in named:
            if name in self._given:
                continue
            if self._new_evaluations >= _CHANCES or get_close_matches(name.lower(), others, 1, 0.8):
                self.error = RunError(missing_output(name, list(self._given)))
                return
