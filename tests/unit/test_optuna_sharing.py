"""The sampler for Optuna where it is copied, reused or one of several, and where ranges move."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import optuna
import pytest
from optuna.distributions import FloatDistribution, IntDistribution

from bpbopt.api.optuna_ranges import moving_ranges, share_of, value_at, variable_for_shares
from bpbopt.optuna import Sampler
from tests.support.seeds import assert_enough_seeds

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.slow


def bowl(trial, high=99):
    return (trial.suggest_int("a", 0, high) - 3) ** 2 + (trial.suggest_int("b", 0, high) - 2) ** 2


def distinct(trials):
    return len({str(trial.params) for trial in trials})


def workers(count):
    """Each has its own sampler with the same seed, and they share nothing but the storage."""
    shared = {"storage": optuna.storages.InMemoryStorage(), "study_name": "s"}
    return [
        optuna.create_study(sampler=Sampler(1), load_if_exists=True, **shared) for _ in range(count)
    ]


@pytest.mark.parametrize("high", [5, 99])
def test_workers_keep_clear_of_trials_that_have_drawn_only_some_parameters(high):
    studies = workers(3)
    studies[0].optimize(lambda trial: bowl(trial, high), 1)
    for _ in range(8):
        trials = [study.ask() for study in studies]
        for trial in trials:
            trial.suggest_int("a", 0, high)
        for study, trial in zip(studies, trials, strict=True):
            study.tell(trial, bowl(trial, high))
    assert distinct(studies[0].trials) == 25


def test_the_first_trials_of_workers_with_one_seed_differ():
    assert len({study.ask().suggest_float("x", 0, 1) for study in workers(3)}) == 3


def test_workers_that_choose_at_the_same_moment_get_distinct_points():
    studies = workers(3)
    studies[0].optimize(lambda trial: bowl(trial, 4), 1)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda study: study.optimize(lambda trial: bowl(trial, 4), 6), studies))
    assert distinct(studies[0].trials) == 19


def test_a_trial_that_ends_elsewhere_than_planned_leaves_nothing_pending():
    ours, theirs = workers(2)
    ours.optimize(bowl, 3)
    trial = theirs.ask()
    trial.suggest_int("a", 0, 99)
    ours.optimize(bowl, 1)
    assert len(ours.sampler._search._optimizer._awaited) == 2
    trial.suggest_int("b", 100, 101)
    theirs.tell(trial, state=optuna.trial.TrialState.FAIL)
    ours.optimize(bowl, 2)
    assert len(ours.sampler._search._optimizer._awaited) == 1


def test_copies_repeat_each_other_unless_they_are_reseeded():
    def trials_of_a_copy(is_reseeded):
        sampler = pickle.loads(pickle.dumps(Sampler(1)))
        if is_reseeded:
            sampler.reseed_rng()
        study = optuna.create_study(sampler=sampler)
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), 3)
        return study.trials

    assert distinct(trials_of_a_copy(False) + trials_of_a_copy(False)) == 3
    copies = [trials_of_a_copy(True) for _ in range(3)]
    assert all(distinct(same_number) == 3 for same_number in zip(*copies, strict=True))


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_a_new_study_of_the_same_name_gets_a_fresh_search(direction):
    sign = 1 if direction == "minimize" else -1

    def best(seed):
        shared = {"sampler": Sampler(seed), "study_name": "s"}
        old = optuna.create_study(**shared)
        old.optimize(lambda trial: (trial.suggest_float("x", -9, 9) + 5) ** 2, 20)
        new = optuna.create_study(direction=direction, **shared)
        new.optimize(lambda trial: sign * (trial.suggest_float("x", -9, 9) - 5) ** 2, 20)
        return abs(new.best_value)

    assert_enough_seeds(best, lambda value: value < 0.01, 2, 3)


def below(trial):
    a = trial.suggest_float("a", 0, 10)
    return (a - 6) ** 2 + (trial.suggest_float("b", 0, a) - 2) ** 2


def above(trial):
    a = trial.suggest_int("a", 0, 20)
    return abs(a - 6) + abs(trial.suggest_int("b", a, 20) - 15)


@pytest.mark.parametrize("objective", [below, above])
def test_a_moving_range_rarely_rebuilds_the_search(objective):
    def best(seed):
        study, searches = optuna.create_study(sampler=Sampler(seed)), set()
        study.optimize(objective, 50, callbacks=[lambda *_: searches.add(study.sampler._search)])
        assert len(searches) <= 10
        return study.best_value

    assert_enough_seeds(best, lambda value: value < 0.05, 2, 4)


def test_a_range_that_is_edited_now_and_then_does_not_move():
    def trials(highs):
        ranges = [{"x": FloatDistribution(0, high)} for high in highs]
        return [optuna.create_trial(value=0, params={"x": 0}, distributions=x) for x in ranges]

    assert not moving_ranges(trials([9] * 6 + [5] * 6 + [9] * 6))
    assert moving_ranges(trials([9] * 6 + [5, 9]))


@pytest.mark.parametrize(
    ("distribution", "values"),
    [
        (IntDistribution(3, 39, step=3), range(3, 40, 3)),
        (IntDistribution(1, 50, log=True), range(1, 51)),
        (IntDistribution(4, 4), [4]),
        (FloatDistribution(0.1, 0.7, step=0.2), [0.1, 0.3, 0.5, 0.7]),
        (FloatDistribution(1e-5, 3, log=True), [1e-5, 0.01, 3]),
    ],
)
def test_each_value_of_a_range_has_a_share(distribution, values):
    variable = variable_for_shares([distribution])
    for value in values:
        found = value_at(share_of(value, distribution, variable), distribution)
        assert found == pytest.approx(value) and type(found) is type(distribution.low)
