"""Numbering a program's work folders, and removing those that nobody will want."""

import shutil
from collections.abc import Collection
from dataclasses import replace
from itertools import count, islice
from pathlib import Path

import numpy as np

from bpbopt.objectives.command.objective import workdir_at
from bpbopt.objectives.command.owed import TEARDOWNS, work_folders_in_use
from bpbopt.records.evaluation import Evaluation
from bpbopt.spaces.samples import Sample
from bpbopt.study.setup.definition import Study

WORK = "work"
_FAILURES_KEPT = 5


class WorkFolders:
    """The repeats of a study share these folders, and each calls `start_run` first."""

    def __init__(self, root: Path, keeps_all: bool, stored: Collection[Evaluation]) -> None:
        taken = {evaluation.workdir for evaluation in stored if evaluation.workdir}
        self.root = root
        self.keeps_all = keeps_all
        # Earlier evaluations that name no folder still count, as in format 1.
        first = 1 + len(stored) - len(taken)
        taken |= {f"{root.name}/{name}" for name in self._needed_by_teardowns()}
        self._free_numbers = (n for n in count(first) if self._name(n) not in taken)
        self._failures_kept = 0
        self._best: dict[bytes, Path] = {}

    def _needed_by_teardowns(self) -> set[str]:
        return work_folders_in_use(self.root.parent / TEARDOWNS)

    def _name(self, number: int) -> str:
        return f"{self.root.name}/{workdir_at(self.root, number).name}"

    def start_run(self) -> None:
        self._best = {}

    def numbered(self, sample: Sample) -> Sample:
        return replace(sample, numbers=np.array(list(islice(self._free_numbers, len(sample)))))

    def name(self, sample: Sample, evaluations: list[Evaluation]) -> None:
        assert sample.numbers is not None
        for number, evaluation in zip(sample.numbers.tolist(), evaluations, strict=True):
            evaluation.workdir = self._name(number)

    def tidy(self, evaluations: list[Evaluation], best: set[bytes], are_new: bool) -> None:
        """Remove the work folders, but for those of the `best` points and of the first failures.

        Replayed evaluations, for which `are_new` is false, are noted and remove nothing.
        """
        for evaluation in evaluations if not self.keeps_all else ():
            folder = kept_folder(self.root, evaluation.workdir)
            if folder is None:
                continue
            unwanted = [folder]
            key = evaluation.point.tobytes()
            if evaluation.score and evaluation.score.failure:
                self._failures_kept += 1
                if self._failures_kept <= _FAILURES_KEPT:
                    continue
            elif not best or key in best:
                beaten = [other for other in self._best if other == key or other not in best]
                unwanted = [self._best.pop(other) for other in beaten]
                self._best[key] = folder
            for path in unwanted if are_new else ():
                if path.name not in self._needed_by_teardowns():
                    shutil.rmtree(path, ignore_errors=True)


def kept_folder(root: Path, workdir: str | None) -> Path | None:
    """Find a work folder by its name alone, so that no journal can point outside `root`."""
    folder = root / Path(workdir or "").name.lstrip(".")
    return folder if folder != root and folder.is_dir() else None


def work_folders_of(
    study: Study, root: Path, stored: Collection[Evaluation] = ()
) -> WorkFolders | None:
    """Return None unless the objective is a program that needs them."""
    if not (study.recipe and study.recipe.uses_workdir):
        return None
    keep = study.settings.keep or ("best" if study.recipe.runs_in_workdir else "all")
    return WorkFolders(root, keep == "all", stored)
