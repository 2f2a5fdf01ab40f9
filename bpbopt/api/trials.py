"""What `Optimizer` hands out and takes back: a point, with its instance and seed if it has any."""

from typing import Any, NamedTuple

from bpbopt._util.checks import whole
from bpbopt.errors import InputError
from bpbopt.problem.problem import Problem
from bpbopt.spaces.samples import Sample, Scenario
from bpbopt.study.setup.unrounding import unrounded


class Replication(NamedTuple):
    x: Any
    seed: int


class OnInstance(NamedTuple):
    x: Any
    instance: Any


class ReplicationOnInstance(NamedTuple):
    x: Any
    instance: Any
    seed: int


def handed_out(problem: Problem, sample: Sample) -> Any:
    x = problem.codec.decode(sample.points[0])
    [(index, seed)] = sample.scenarios()
    if problem.instances is None or index is None:
        return x if seed is None else Replication(x, seed)
    instance = problem.instances.items[index]
    return OnInstance(x, instance) if seed is None else ReplicationOnInstance(x, instance, seed)


def taken_back(problem: Problem, trial: Any) -> Sample:
    if not problem.is_raced:
        return Sample(unrounded(problem, problem.codec.encode(trial))[None])
    fields = ["x", *["instance"] * bool(problem.instances), *["seed"] * problem.noisy]
    if not isinstance(trial, tuple) or len(trial) != len(fields):
        who = "an Optimizer with instances" if problem.instances else "a noisy Optimizer"
        what = "pairs" if len(fields) == 2 else "triples"
        raise InputError(f"{who} takes {what} ({', '.join(fields)}), not {trial!r}")
    scenario = Scenario(
        problem.instances.index(trial[1]) if problem.instances else None,
        whole("seed", trial[-1]) if problem.noisy else None,
    )
    return Sample.of(unrounded(problem, problem.codec.encode(trial[0]))[None], [scenario])
