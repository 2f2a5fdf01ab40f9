"""How the local search chooses points: operators make candidates, and a surrogate screens them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from bpbopt.search.moves.kinds import Move, Moves
from bpbopt.search.parameters import Context
from bpbopt.search.surrogates.local_model import LocalModel
from bpbopt.spaces.arrays import Floats, Indices, Point, Points, below, copies, slices_of

#: When the search looks for points that it has not proposed before, it draws at most this number of
#: rounds of random candidates.
_LAST_RESORT_ROUNDS = 20
#: The evolution strategy gets at most this number of evaluations, however large the budget.
_MOST_EVALUATIONS = 2000
#: The evolution strategy's first and last step size, as shares of each variable's range.
_FIRST_STEP_SIZE, _LAST_STEP_SIZE = 0.3, 0.015
#: On average, the surrogate chooses this share of the evolution strategy's points from a larger
#: pool of random candidates. The remaining points are drawn without the surrogate.
_SCREENED_SHARE = 0.75
#: The surrogate predicts the mean of this number of candidates for each point to be proposed.
_CANDIDATES_PER_POINT = 24
#: For each point to be proposed, this number of candidates with the best predicted means are
#: shortlisted. The lower confidence bound then chooses among the shortlisted candidates.
_SHORTLIST_PER_POINT = 5
#: A variable's step size is multiplied by this factor whenever a change of that variable alone
#: gives a worse point.
_STEP_SHRINKAGE = 0.85
#: Each move operator's counts of improvements and tries decay by this factor per evaluation.
_DECAY = 1 - 1 / 500


@dataclass(frozen=True, kw_only=True)
class LocalParameters:
    #: The evolution strategy, which runs before the descent, gets at most this share of the
    #: evaluations that are planned for both phases together.
    evolution_share: float = 0.4
    #: Whether a surrogate screens the candidates.
    screens_candidates: bool = True
    #: The lower confidence bound lies this number of standard deviations below the mean.
    optimism: float = 1.0
    #: Each move operator's share of a batch of points is proportional to its success rate raised to
    #: this power. A higher power favours the most successful operators more.
    operator_greed: float = 1.5
    #: Whether the search remembers which steps and variables gave poor results, and avoids them.
    move_memory: bool = True
    #: If true, a search that is stuck either restarts or perturbs its best point. If false, the
    #: search continues its current descent.
    restarts: bool = True


class EvolutionStrategy:
    """Samples points around the weighted mean of the best quarter of the recent points.

    A mean averages out the ruggedness that would trap a search around the single best point. The
    weights are those of CMA-ES (Hansen, 2016), but the step size falls on a fixed schedule, over a
    share of `horizon` evaluations. Unordered variables copy their values from the best points, with
    a probability that grows as the strategy uses up its evaluations.
    """

    def __init__(self, context: Context, horizon: int) -> None:
        layout, _, self._rng, parameters = context
        self._layout = layout
        # The strategy gets the most evaluations for each numeric variable, since it learns a mean
        # only for numeric variables.
        wanted = 40 * len(layout.numeric) + 3 * len(layout.choices) + layout.item_count
        allowed = int(parameters.of(LocalParameters).evolution_share * horizon)
        self._length = max(min(wanted, allowed, _MOST_EVALUATIONS), 1)
        self._population = max(min(4 * layout.space.n, self._length // 7), 12)
        self._points = layout.space.empty()
        self._values = np.empty(0)
        self.evaluations = 0

    @property
    def progress(self) -> float:
        return min(self.evaluations / self._length, 1.0)

    @property
    def step_sizes(self) -> Floats:
        """Each variable's step size, which falls geometrically but never below 0.6 grid steps."""
        first = np.maximum(_FIRST_STEP_SIZE * self._layout.top, 0.6)
        last = np.maximum(_LAST_STEP_SIZE * self._layout.top, 0.6)
        return first * (last / first) ** self.progress

    def tell(self, points: Points, values: Floats) -> None:
        self.evaluations += len(values)
        worked = ~np.isnan(values)
        self._points = np.concatenate([self._points, points[worked]])[-self._population :]
        self._values = np.concatenate([self._values, values[worked]])[-self._population :]

    def revalue(self, values_at: Callable[[Points], Floats]) -> None:
        """Replace the values of the population with newer estimates."""
        self._values = values_at(self._points)

    def draw(self, count: int) -> Points:
        layout, rng = self._layout, self._rng
        numeric, choices = layout.numeric, layout.choices
        rows = layout.space.uniform(rng.random((count, layout.space.n)))
        mean = layout.top / 2
        for block, columns in layout.totals:
            mean[columns] = np.minimum(mean[columns], block.total / block.size)
        mean = mean[numeric]
        if len(self._values) >= self._population // 2:
            best = self._values.argsort(kind="stable")[: max(len(self._values) // 4, 2)]
            elite = self._points[best]
            weights = np.log((len(elite) + 0.5) / np.arange(1, len(elite) + 1))
            mean = weights @ layout.positions(elite)[:, numeric] / weights.sum()
            inherits, parents = rng.random((2, count, len(choices)))
            inherited = elite[below(len(elite), parents), choices]
            is_inherited = inherits < min(self.progress, 0.9)
            rows[:, choices] = np.where(is_inherited, inherited, rows[:, choices])
        elif self.progress == 1:  # Too few evaluations have succeeded, so draw uniformly.
            return rows
        wanted = np.zeros(rows.shape)
        normals = rng.standard_normal((count, len(numeric)))
        wanted[:, numeric] = mean + self.step_sizes[numeric] * normals
        rows[:, numeric] = layout.codes_at(wanted)[:, numeric]
        layout.keep_totals(rows, rng)
        return rows


@dataclass(eq=False)
class Neighbourhood:
    """The current point of a descent, and how far to step from it in each variable."""

    centre: Point
    #: The centre's value, which is infinite if it has not been evaluated.
    value: float
    step_sizes: Floats

    def update(self, points: Points, values: Floats) -> None:
        """Move the centre to the best of the points, if that is at least as good as the centre.

        Each point that is worse than the centre shrinks the step sizes of the variables in which it
        differs from the centre. The shrinkage is split equally among those variables.
        """
        winner = int(values.argmin())
        point, value = points[winner], values.item(winner)
        changed = points[values > self.value] != self.centre
        shares = (changed / np.maximum(changed.sum(axis=1, keepdims=True), 1)).sum(axis=0)
        self.step_sizes = np.maximum(self.step_sizes * _STEP_SHRINKAGE**shares, 1.0)
        if value < self.value:
            self.step_sizes = np.maximum(self.step_sizes, np.abs(point - self.centre))
        if value <= self.value:
            self.centre, self.value = point, value


class OperatorSelection:
    """Adaptive operator selection by probability matching on each operator's recent success.

    It helps where one kind of move makes most improvements, as on a large separable problem.
    """

    def __init__(self, priors: list[float], greed: float) -> None:
        """Start each operator's counts of improvements and tries at zero.

        `priors` are pseudo-counts of improvements, one for each operator, which keep every operator
        in use.
        """
        self._greed = greed
        self._priors = np.array(priors)
        self._wins, self._tries = np.zeros((2, len(priors)))

    def share(self, count: int, rng: np.random.Generator) -> Indices:
        usual_rate = (self._wins.sum() + 1) / (self._tries.sum() + 5)
        rates = (self._wins + self._priors) / (self._tries + self._priors.mean() / usual_rate)
        weights = rates**self._greed
        return rng.multinomial(count, weights / weights.sum())

    def note(self, operator: int, rise: float) -> None:
        """Record an operator's result: `rise` < 0 counts as a success, and 0 as a tenth of one."""
        self._wins *= _DECAY
        self._tries *= _DECAY
        self._wins[operator] += (rise < 0) + 0.1 * (rise == 0)
        self._tries[operator] += 1


class Operators:
    """Chooses new points for the evolution strategy and the descent, with a surrogate's help."""

    def __init__(self, context: Context) -> None:
        self._layout, self._seen, self._rng, parameters = context
        self._parameters = parameters.of(LocalParameters)
        self.model = LocalModel(self._layout, self._rng)
        self.moves = Moves(self._layout, self._rng)
        #: Each operator is a pair: a kind of move, and a flag that says whether the surrogate
        #: screens the candidates which the move makes.
        self._operators = list(product(self.moves.kinds, (False, True)))
        priors = [1.5 if is_screened else 0.5 for _, is_screened in self._operators]
        self.selection = OperatorSelection(priors or [1.0], self._parameters.operator_greed)

    def _can_screen(self) -> bool:
        return self._parameters.screens_candidates and self.model.update()

    def from_evolution(self, strategy: EvolutionStrategy, count: int) -> Points:
        picked = self._layout.space.empty()
        screened = self._rng.binomial(count, _SCREENED_SHARE)
        if screened and strategy.evaluations > 1.5 * self._layout.space.n and self._can_screen():
            candidates = strategy.draw(2 * _CANDIDATES_PER_POINT * screened // 3)
            candidates = self._restricted(candidates)
            picked = self._claim(self._pick([candidates], [screened])[0], screened)
        draws = (self._restricted(strategy.draw(2 * count)) for _ in range(_LAST_RESORT_ROUNDS))
        return np.concatenate([picked, self._seen.claim_from(draws, count - len(picked))])

    def from_neighbourhood(self, near: Neighbourhood, count: int) -> dict[int | None, Points]:
        """Reserve up to `count` new points near the descent's current point, and return them.

        They are keyed by the index of the operator that made them, or by None for random walks.
        """
        made: dict[int | None, Points] = {}
        pools: dict[int, Points] = {}
        shares = self.selection.share(count, self._rng).tolist()
        for index, (move, is_screened) in enumerate(self._operators):
            share = shares[index]
            if share and is_screened and self._can_screen():
                pools[index] = self._moved(move, near, _CANDIDATES_PER_POINT * share)
            elif share:
                made[index] = self._claim(self._moved(move, near, 3 * share), share)
        if pools:
            picks = self._pick(list(pools.values()), [shares[index] for index in pools])
            for index, rows in zip(pools, picks, strict=True):
                made[index] = self._claim(rows, len(rows))
        if missing := count - sum(map(len, made.values())):
            made[None] = self._seen.claim_from(self._random_walks(near, missing), missing)
        return made

    def _claim(self, rows: Points, most: int) -> Points:
        return rows[self._seen.claim(rows, most)]

    def _pick(self, pools: list[Points], counts: list[int]) -> list[Points]:
        scores = self.model.scores(np.concatenate(pools))
        shortlists = []
        for pool, rows, count in zip(pools, slices_of(pools), counts, strict=True):
            ranked = pool[scores[rows].argsort(kind="stable")]
            shortlists.append(self._seen.available(ranked, _SHORTLIST_PER_POINT * count))
        if not any(map(len, shortlists)):
            return shortlists
        return self.model.pick(shortlists, counts, self._parameters.optimism)

    def _moved(self, move: Move, near: Neighbourhood, count: int) -> Points:
        is_step = move == self.moves.step
        rows = copies(near.centre, 4 * count if is_step else count)
        move(rows, near.step_sizes)
        rows = self.moves.memory.least_tabu(near.centre, rows, count) if is_step else rows
        return self._restricted(rows)

    def _restricted(self, rows: Points) -> Points:
        """Move the rows, in place, to allowed items of catalogues and onto any equalities."""
        self._seen.items.restrict(rows, self._rng)
        if self._seen.equalities:
            self._seen.equalities.meet(rows)
        return rows

    def _random_walks(self, near: Neighbourhood, count: int) -> Iterator[Points]:
        """Yield fallback candidates, mostly random walks, if the moves find too few new points."""
        walks = copies(near.centre, 4 * count + 8)
        for _ in range(_LAST_RESORT_ROUNDS):
            walks[::2] = near.centre
            self.moves.any_kind(walks, near.step_sizes)
            yield self._restricted(walks)
        yield from self._seen.repaired(walks)
        if self._seen.can_list:
            yield from self._layout.space.neighbours(near.centre)
