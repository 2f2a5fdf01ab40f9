"""The caps that go out with a sample, in the time that a slave can measure."""

from dataclasses import replace
from math import inf

import numpy as np

from bpbopt.records.evaluation import PROCESS_SECONDS, Evaluation
from bpbopt.records.ranking import Rank
from bpbopt.search.base import CAP_SLACK, LEAST_CAP
from bpbopt.spaces.keys import keys_of
from bpbopt.spaces.samples import Sample
from bpbopt.study.setup.definition import Study


class Caps:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._starts = set(keys_of(study.starts))
        #: An objective that times itself may leave out its start-up, which a cap must allow for.
        self._overhead = 0.0

    def note(self, evaluations: list[Evaluation]) -> None:
        for each in evaluations:
            if isinstance(each.result, dict) and each.score and each.score.value is not None:
                measured = each.result.get(PROCESS_SECONDS, 0.0)
                self._overhead = max(self._overhead, measured - each.score.value)

    def applied_to(self, sample: Sample, best: Rank) -> Sample:
        """Return the sample with its caps.

        A race has set its own caps. Otherwise they follow from the `best` evaluation so far.
        """
        caps = sample.caps
        if not self._study.problem.is_raced and best.is_feasible:
            cap = max(CAP_SLACK * best.value, LEAST_CAP)
            caps = np.array([inf if key in self._starts else cap for key in keys_of(sample.points)])
        return sample if caps is None else replace(sample, caps=caps + CAP_SLACK * self._overhead)
