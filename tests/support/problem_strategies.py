"""Small problems of every kind, for Hypothesis.

A new kind of variable needs an entry in `KINDS`. A new kind of expression needs one in `_term` or
`_atom`, and its meaning in formulas.py.
"""

import os
import random
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, permutations, product
from math import inf

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

from tests.support.enumeration import OUTPUTS, allowed_points, enumerated, names_at, points_of
from tests.support.formulas import OFF, UNKNOWN, Column, Name, text_of, value_of
from tests.support.small_problems import CRASHES, SmallProblem, Variable, plain

#: Set BPBOPT_PROBLEMS=2000 for the long mode.
PROBLEMS = int(os.environ.get("BPBOPT_PROBLEMS", 60))
MOST_POINTS = 40
_SIGNS = ["<=", ">=", "<=", ">=", "<", ">", "==", "!="]
_DECIMALS = [Fraction(text) for text in ("0.1", "0.2", "0.3", "0.7", "3", "1000.1")]


def examples(one_in=1, least=1):
    """Return the settings of a test that takes a share of the problems."""
    return settings(
        max_examples=max(PROBLEMS // one_in, least),
        # Each step of shrinking would be a whole run, and the problems are small as they are.
        phases=[Phase.explicit, Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


def _sized(rng, kind, keys, values):
    if len(values) > 4 or rng.random() < 0.75:
        return Variable(kind, keys, values)
    return Variable(kind, keys | {"size": 2}, list(map(list, product(values, repeat=2))))


def _integers(rng):
    low, step, count = rng.choice([-2, 0, 1, 10**9]), rng.choice([1, 1, 3]), rng.randint(1, 6)
    values = list(range(low, low + step * count, step))
    keys = {"low": low, "high": values[-1] + rng.randrange(step), "step": step}
    return _sized(rng, "Integers", keys | ({"log": True} if low == step == 1 else {}), values)


def _integers_with_a_total(rng):
    key, total = rng.choice(["total", "max_total"]), rng.randint(1, 3)
    sums = [total] if key == "total" else range(total + 1)
    values = [list(each) for each in product(range(3), repeat=3) if sum(each) in sums]
    return Variable("Integers", {"low": 0, "high": 2, "size": 3, key: total}, values)


def _reals(rng):
    low = Fraction(rng.choice(["0", "0.1", "-0.2", "0.7", "1000.1"]))
    step, count = Fraction(rng.choice(["0.1", "0.1", "0.05", "0.3"])), rng.randint(2, 7)
    values = [low + step * index for index in range(count)]
    grid = rng.choice([{"step": float(step)}, {"count": count}])
    return _sized(rng, "Reals", {"low": float(low), "high": float(values[-1])} | grid, values)


def _reals_with_equal_ratios(rng):
    values = [Fraction(10**power, 100) for power in range(rng.randint(2, 4))]
    keys = {"low": 0.01, "high": float(values[-1]), "count": len(values), "log": True}
    return _sized(rng, "Reals", keys, values)


def _ranges_for_each_entry(rng):
    kind, unit = rng.choice([("Integers", 1), ("Reals", Fraction(1, 10)), ("Reals", Fraction(2))])
    lows, counts = [rng.choice([-2, 0, 3]), rng.choice([1, 50])], [rng.randint(1, 3), 3]
    entries = [[unit * (low + i) for i in range(n)] for low, n in zip(lows, counts, strict=True)]
    keys = {"low": [each[0] for each in entries], "high": [each[-1] for each in entries]}
    keys |= {"count": counts} if unit == 2 else {"step": unit}
    return Variable(kind, plain(keys), list(map(list, product(*entries))))


def _levels(rng):
    listed = rng.choice([[3, 4, 8, 12], [0.1, 0.3, 0.6, 2], [8, 2, 5], ["S", "M", "L"]])
    values = [Fraction(str(each)) if isinstance(each, float) else each for each in listed]
    return _sized(rng, "Levels", {"levels": listed}, values)


def _choice(rng):
    options = rng.choice([["tin", "oak"], ["tin", "oak", "ice"], [False, True], [7, 1, 4]])
    return _sized(rng, "Choice", {"choices": options}, options)


def _subset(rng):
    items = ["p", "q", "r"]
    keys, sizes = rng.choice([({}, range(4)), ({"size": 2}, [2]), ({"max_size": 1}, range(2))])
    values = [list(each) for size in sizes for each in combinations(items, size)]
    return Variable("Subset", {"subset": items} | keys, values)


def _permutation(rng):
    items = rng.choice([[0, 1, 2], ["cut", "drill"], ["cut", "drill", "paint"]])
    return Variable("Permutation", {"permutation": items}, list(map(list, permutations(items))))


def _catalogue(rng):
    """Return a catalogue whose items may have equal attributes, and one empty cell in a column."""
    labels = ["W8", "W10", "T 4", "L2", "C6"][: rng.randint(3, 5)]
    columns = {
        "price": rng.choices([0.1, 0.2, 0.3, 0.7], k=len(labels)),
        "cone angle": rng.choices([0, 3, 4], k=len(labels)),
        "grade": rng.choices(["soft", "hard"], k=len(labels)),
    }
    for cells in columns.values():
        if rng.random() < 0.4:
            cells[rng.choice([0, 1])] = None
    items = {
        label: {heading: cells[row] for heading, cells in columns.items()}
        for row, label in enumerate(labels)
    }
    return _sized(rng, "Catalogue", {"catalogue": items}, labels)


def _column(name, items, heading):
    def exact(cell):
        if heading == "grade":
            return cell or ""
        return UNKNOWN if cell is None else Fraction(str(cell))

    cells = tuple((label, exact(row[heading])) for label, row in items.items())
    return Column(name, heading, cells)


def _parts_of_a_catalogue(name, variable):
    items = variable.keys["catalogue"]
    price, angle, grade = (_column(name, items, each) for each in ("price", "cone angle", "grade"))
    numbers, text = [price, angle], grade.cells[-1][1]
    if "size" in variable.keys:
        numbers = [("sum", price), ("index", price, 0), ("max", angle), ("index", angle, -1)]
        return numbers, [
            ("==", ("index", grade, 0), text),
            ("!=", grade, text),
            ("<", price, _DECIMALS[3]),
        ]
    return numbers, [("==", grade, text), ("!=", grade, text)]


KINDS = [_integers, _integers_with_a_total, _reals, _reals, _reals_with_equal_ratios]
KINDS += [_levels, _choice, _subset, _permutation, _ranges_for_each_entry, _catalogue, _catalogue]


def _is_number(value):
    return type(value) in (int, Fraction)


def _parts(variables):
    """Return the numbers, and the tests of labels, that expressions can make of the variables."""
    numbers, tests = [], []
    for name, variable in variables.items():
        term, last = Name(name), variable.values[-1]
        if variable.kind == "Subset":
            numbers.append(("len", term))
            tests.append(("in", "q", term))
            continue
        if variable.kind == "Catalogue":
            of_numbers, of_texts = _parts_of_a_catalogue(name, variable)
            numbers += of_numbers
            tests += of_texts
        if isinstance(last, list):
            numbers += [("sum", term), ("max", term), ("mean", term)] * _is_number(last[0])
            term, last = ("index", term, -1), last[-1]
        if _is_number(last):
            numbers.append(term)
        elif isinstance(last, bool):
            tests.append(("holds", term))
        else:
            tests += [("==", term, last), ("!=", term, last), ("in", term, [last])]
    return numbers, tests


def _term(rng, numbers):
    one, other, decimal = rng.choice(numbers), rng.choice(numbers), rng.choice(_DECIMALS)
    return rng.choice(
        [
            *(one, one, ("+", one, other), ("abs", ("-", one, other)), ("*", one, decimal)),
            *(("-", ("+", one, other), decimal), ("/", decimal, one)),
        ]
    )


def _bound(rng, term, places):
    """Return a value that the term takes, since rounding matters only at a tie."""
    values = [value_of(term, names) for names in places]
    values = [value for each in values for value in (each if isinstance(each, list) else [each])]
    known = [value for value in values if value not in (OFF, UNKNOWN, inf, -inf)]
    return round(Fraction(rng.choice(known or [1])), 4)


def _atom(rng, numbers, tests, places):
    if not numbers or (tests and rng.random() < 0.25):
        return rng.choice(tests)
    term, sign, form = _term(rng, numbers), rng.choice(_SIGNS), rng.randrange(8)
    if form == 0:
        return (
            "chain",
            rng.choice(["<=", ">=", "<"]),
            _bound(rng, term, places),
            term,
            rng.choice(numbers),
        )
    if form == 1:
        term = (rng.choice(["%", "//"]), rng.choice(numbers), rng.choice(_DECIMALS[:4]))
    bound = _bound(rng, term, places)
    if form == 2:
        return (sign, ("-", term, bound), 0)
    if form == 3:
        return ("in", term, [bound, _bound(rng, term, places)])
    return (sign, term, bound)


def _test(rng, atom, depth=2):
    word = rng.choice(["and", "or", "not", None, None, None, None]) if depth else None
    if word is None:
        return atom()
    return (word, *(_test(rng, atom, depth - 1) for _ in range(1 if word == "not" else 2)))


def _test_of_variables(rng, variables):
    parts, places = _parts(variables), points_of(variables)
    return _test(rng, lambda: _atom(rng, *parts, places))


def _limit(rng, problem):
    places = [names for x in allowed_points(problem) if (names := names_at(problem, x))]
    numbers, tests = _parts(problem.variables)
    stress = Name("stress")
    outputs = [Name("heat"), Name("heat"), Name("cost"), ("max", stress), ("index", stress, 0)]
    outputs.append(("mean", ("*", stress, _DECIMALS[1:3])))
    labels = [("holds", Name("ok")), ("==", Name("mode"), "dry")]

    def atom():
        form = rng.randrange(8)
        if form == 0:
            return (rng.choice(_SIGNS), stress, _bound(rng, stress, places))
        if form == 1:  # This is a limit that no point meets, unless an output is infinite.
            return (">=", rng.choice(outputs), rng.choice([2, 10**6]))
        if form == 2:
            return _atom(rng, numbers, tests, places)
        if form == 3 and numbers:
            return (rng.choice(_SIGNS), rng.choice(outputs), rng.choice(numbers))
        return _atom(rng, outputs, labels, places)

    return _test(rng, atom)


def _variables(rng, kinds):
    variables = {}
    for name, kind in zip("abcd", kinds, strict=False):
        variable = kind(rng)
        if variables and rng.random() < 0.4:
            variable = replace(variable, when=_test_of_variables(rng, variables))
        if len(points_of(variables | {name: variable})) <= MOST_POINTS:
            variables[name] = variable
    return variables


def _goals(rng, variables, count):
    always_on = {name: each for name, each in variables.items() if each.when is None}
    cost, gain = Name("cost"), Name("gain")
    trees = [cost, gain, Name("value"), Name("value"), ("+", cost, gain), ("/", cost, gain)]
    trees += [("+", cost, number) for number in _parts(always_on)[0][:1]]
    chosen = {text_of(tree): tree for tree in rng.sample(trees, count)}
    return tuple((tree, rng.choice(["min", "max"])) for tree in chosen.values())


def _mishaps(rng):
    ways = {name: ["missing", "NaN", "inf", "-inf"] for name in OUTPUTS}
    ways |= {"ok": ["missing"], "mode": ["missing"], "crash": list(CRASHES)}
    return {
        name: (rng.choice([0.15, 0.5]), rng.sample(each, rng.randint(1, len(each))))
        for name, each in ways.items()
        if rng.random() < 0.4
    }


def _with_a_start(rng, problem):
    """Start where all outputs come, if the run could otherwise take one for a typing error."""
    rows = enumerated(problem).values()
    given = [(row, problem.exact_outputs(row.x)) for row in rows]
    given = [(row, outputs) for row, outputs in given if outputs not in CRASHES]
    count = len(OUTPUTS) - (not problem.goals)
    whole = [row.x for row, outputs in given if len(outputs) == count]
    risks = sum(row.state == "failed" and len(outputs) < count for row, outputs in given)
    if risks < (1 if problem.has_default_objective else 3):
        return replace(problem, start=rng.choice(list(rows)).x) if rng.random() < 0.2 else problem
    return replace(problem, start=rng.choice(whole)) if whole else replace(problem, mishaps={})


@st.composite
def small_problems(draw, objectives=(1, 1, 1, 1, 2, 2, 3, 0)):
    """Hypothesis chooses the outline, and a seed fills it in, which is far quicker."""
    kinds = draw(st.lists(st.sampled_from(KINDS), min_size=2, max_size=4))
    goals = draw(st.sampled_from(objectives))
    cheap, limits = draw(st.sampled_from([1, 0, 2])), draw(st.sampled_from([1, 2, 0]))
    # Hypothesis repeats parts of its examples, which must not repeat the details too.
    salt = draw(st.integers(0, 2**32))
    rng = random.Random(f"{salt} {[kind.__name__ for kind in kinds]} {goals} {cheap} {limits}")
    variables = _variables(rng, kinds)
    mishaps = _mishaps(rng) if rng.random() < 0.7 else {}
    problem = SmallProblem(variables, _goals(rng, variables, goals), (), salt, mishaps)
    for is_cheap in [True] * cheap + [False] * max(limits, not goals):
        added = _test_of_variables(rng, variables) if is_cheap else _limit(rng, problem)
        tighter = replace(problem, constraints=(*problem.constraints, added))
        problem = tighter if len(allowed_points(tighter)) > 1 else problem
    if not problem.goals and not problem.constraints:
        problem = replace(problem, goals=_goals(rng, variables, 1))
    method = rng.choice(["adaptive", "paper"]) if len(problem.goals) < 2 else "adaptive"
    # Algorithm 1 stops at a local minimum, unless its first sample takes in the whole space.
    sizes = [MOST_POINTS] * 5 + [5] if method == "paper" else [4, 8, 16, MOST_POINTS]
    problem = replace(problem, uses_names=rng.random() < 0.4)
    return _with_a_start(rng, replace(problem, method=method, sample_size=rng.choice(sizes)))
