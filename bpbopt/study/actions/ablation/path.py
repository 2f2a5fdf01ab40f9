"""Greedy forward ablation: from the start, make the most gainful change that is left, and repeat.

The method is that of Fawcett and Hoos, "Analysing differences between algorithm configurations
through ablation", Journal of Heuristics 22 (2016). With noise or timings, one set of trials chooses
the order and another measures it, so that a lucky trial cannot inflate a share.
"""

from math import inf
from typing import Any

from bpbopt.errors import InputError
from bpbopt.problem.problem import Problem
from bpbopt.records.ranking import Rank
from bpbopt.study.actions.ablation.changes import Changes, Group
from bpbopt.study.actions.ablation.trials import Occasion, Trials
from bpbopt.study.results.ablation import Measured, gain_between, path_of, rank_of_trials, tried

#: For a noisy or timed problem, the default budget allows the first number of trials for each
#: candidate point while the order of the changes is chosen, and the second number for each point of
#: the chosen path while the path is measured.
_TRIALS_TO_CHOOSE, _TRIALS_TO_MEASURE = 10, 32
#: These are the numbers of trials that a point should get at least, while the order is chosen and
#: while the path is measured. If the budget is short, candidates and steps are dropped first.
_FEWEST_TO_CHOOSE, _FEWEST_TO_MEASURE = 3, 6
#: The default budget is at most this, or the run's own number of evaluations if that is larger.
_MODEST_BUDGET = 500


def _candidates(changes: int) -> int:
    """Return the number of points between the start and the answer that a whole ablation tries."""
    return changes * (changes + 1) // 2 - 1


def default_budget(problem: Problem, changes: Changes, of_the_run: int) -> int:
    count, instances = len(changes.names), max(problem.instance_count, 1)
    whole = (_candidates(count) + 2) * instances
    if not problem.is_repeatable:
        measuring = max(_TRIALS_TO_MEASURE, instances) * (count + 1)
        whole = 2 * max(_TRIALS_TO_CHOOSE * _candidates(count), measuring)
    return min(whole, max(of_the_run, _MODEST_BUDGET))


def ablate(problem: Problem, changes: Changes, trials: Trials, is_proven: bool) -> dict[str, Any]:
    """Return the measured path. `is_proven` says whether the run has shown the answer's gain."""
    return _Ablation(problem, changes, trials).result(is_proven)


class _Ablation:
    def __init__(self, problem: Problem, changes: Changes, trials: Trials) -> None:
        self._problem, self._changes, self._trials = problem, changes, trials
        self._ends = [changes.start, changes.answer]
        #: `_exact` is the number of trials after which a point's value is known exactly: one for
        #: each instance, or infinity if the problem is noisy or timed.
        self._exact = max(problem.instance_count, 1) if problem.is_repeatable else inf
        self._fewest = int(min(_FEWEST_TO_MEASURE, self._exact))
        self._is_complete = True

    def result(self, is_proven: bool) -> dict[str, Any]:
        problem, changes, trials = self._problem, self._changes, self._trials
        least = trials.cost(self._ends, trials.occasions("measure", self._fewest))
        if trials.left < least:
            raise InputError(
                f"--max-evals must be at least {least}, to measure the start and the answer"
            )
        path = None if is_proven or problem.is_repeatable else self._ends_if_alike()
        path = path or self._measured(self._chosen())
        by_point = [list(each.values()) for each in trials.used.values()]
        return path_of(problem, path, len(path[0].trials) == self._exact) | {
            "changes": len(changes.names),
            "is_complete": self._is_complete,
            "evaluations": trials.max_evals - trials.left,
            "max_evals": trials.max_evals,
            "tried": [tried(problem, each, len(each) == self._exact) for each in by_point],
        }

    def _ends_if_alike(self) -> list[Measured] | None:
        """Check that the answer really beats the start, using about a quarter of the budget.

        Return None if the answer proves better and enough budget is left to go on. Otherwise return
        a path of only the start and the answer, so that no budget is spent on explaining a gain
        that may not exist.
        """
        count = max(self._trials.left // 8, self._fewest)
        start, answer = self._trials.run(self._ends, self._trials.occasions("check", count))
        is_spent = self._trials.left < 2 * self._fewest
        if not is_spent and gain_between(self._problem, start, answer, False).is_shown:
            return None
        self._is_complete = not is_spent
        return [Measured((), start), Measured(self._changes.names, answer)]

    def _chosen(self) -> list[Group]:
        """Choose the order of the changes, and return the points between the start and the answer.

        Each point is given as the changes made up to it. Infeasible points are left out.
        """
        trials, count = self._trials, len(self._changes.names)
        if self._exact < inf:
            # Prefer to run each candidate on all instances. The value of each candidate is then
            # exact, so measuring the chosen path needs no further trials of the candidates.
            everywhere = trials.occasions("choose", int(self._exact))
            reserve = trials.cost(self._ends, everywhere)
            is_ample = trials.left - reserve >= _candidates(count) * self._exact
            if is_ample or self._exact == self._fewest:
                return self._greedy(everywhere, reserve)
        # Half of the budget is kept for measuring the path, and at least enough to measure three
        # points: the start, the answer and one point between them.
        reserve = max((trials.left + 1) // 2, 3 * self._fewest)
        room = trials.left - reserve
        each = max(room // max(_candidates(count), 1), min(_FEWEST_TO_CHOOSE, room // count), 1)
        if self._exact < inf:
            # Choose the order on at most half of the instances, so that the path can be measured on
            # instances that had no part in the choice.
            each = int(min(each, self._exact / 2, self._exact - self._fewest))
        return self._greedy(trials.occasions("choose", each), reserve)

    def _greedy(self, occasions: list[Occasion], reserve: int) -> list[Group]:
        """Choose the order, and leave `reserve` evaluations of the budget unspent.

        Each round tries the possible next changes and makes the best one. If every candidate of a
        round breaks a limit or fails, the search goes on from the best-ranked candidate, but that
        point is not returned. Its changes then become part of the step to the next feasible point.
        """
        changes, trials = self._changes, self._trials
        made: Group = ()
        path: list[Group] = []
        places: dict[Group, int] = {}
        while (steps := changes.next_steps(made)) != [rest := changes.rest(made)]:
            # If the budget does not cover all candidates, the candidates that did best in the
            # previous round are tried first. From the second round on, enough budget is also held
            # back to try one candidate in each later round.
            room = trials.left - reserve
            later = (len(rest) - 2) * len(occasions) if made else 0
            room = min(room, max(room - later, len(occasions)))
            affordable = set()
            for step in sorted(steps, key=lambda step: places.get(step, inf)):
                if (cost := trials.cost([changes.point(made + step)], occasions)) <= max(room, 0):
                    affordable.add(step)
                    room -= cost
            self._is_complete &= len(affordable) == len(steps)
            steps = [step for step in steps if step in affordable]
            results = trials.run([changes.point(made + step) for step in steps], occasions)
            if not any(results):
                self._is_complete = False
                break
            ranks: dict[Group, Rank] = {
                step: rank_of_trials(self._problem, own)
                for step, own in zip(steps, results, strict=True)
            }
            steps.sort(key=ranks.__getitem__)
            places = {step: place for place, step in enumerate(steps)} | {
                step: len(steps) + place for step, place in places.items() if step not in ranks
            }
            made += steps[0]
            if ranks[steps[0]].is_feasible:
                path.append(made)
        return path

    def _measured(self, between: list[Group]) -> list[Measured]:
        """Run the start, the chosen points and the answer in turn, with the rest of the budget."""
        changes, trials = self._changes, self._trials
        fewest = trials.occasions("measure", self._fewest)
        path = [(), *between, changes.names]
        points = list(map(changes.point, path))
        while path[2:] and trials.cost(points, fewest) > max(trials.left, 0):
            del path[-2], points[-2]
            self._is_complete = False
        count, instances = (
            max(trials.left // len(points), self._fewest),
            self._problem.instance_count,
        )
        if self._exact < inf:
            everywhere = trials.occasions("measure", int(self._exact))
            # If the budget does not cover all instances, measure on only about half of them, to
            # avoid the instances on which the order was chosen. Those would bias the result.
            count = min(count, max((instances + 1) // 2, self._fewest))
            count = len(everywhere) if trials.cost(points, everywhere) <= trials.left else count
        elif 0 < instances < count:
            count -= count % instances  # Every instance then has the same weight.
        results = trials.run(points, trials.occasions("measure", count, points))
        if not results[0]:
            raise InputError("further tries of failed trials have used up --max-evals: raise it")
        return list(map(Measured, path, results))
