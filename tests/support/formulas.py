"""Expressions as trees, which are written out for bpbopt and computed here in fractions.

Nothing here uses bpbopt, so that a mistake in its expressions cannot hide in both. A tree is a
tuple of an operator and its operands, a `Name`, or a constant.
"""

import operator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise, product

ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
ARITHMETIC |= {"//": operator.floordiv, "%": operator.mod}
FUNCTIONS = {"sum": sum, "min": min, "max": max, "len": len, "abs": abs}
FUNCTIONS |= {"mean": lambda entries: sum(entries) / Fraction(len(entries))}
COMPARISONS = {"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne}
COMPARISONS |= {">": operator.gt, ">=": operator.ge, "in": lambda item, items: item in items}
#: These stand for a variable that is off, and for a value that is missing or NaN.
OFF, UNKNOWN = "<off>", "<unknown>"


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Column(Name):
    """A column of the catalogue `name`."""

    heading: str
    #: These are pairs of a label and its cell. An empty cell is UNKNOWN, or '' in a column of text.
    cells: tuple

    def of(self, chosen):
        return list(map(self.of, chosen)) if isinstance(chosen, list) else dict(self.cells)[chosen]


def text_of(tree):
    match tree:
        case Column(name, heading):
            return f"{name}.{heading}" if heading.isidentifier() else f"{name}['{heading}']"
        case ("index", Column(name, heading), index) if heading.isidentifier():
            return f"{name}[{index}].{heading}"
        case Name(name):
            return name
        case bool():
            return str(tree).lower()
        case str():
            return f"'{tree}'"
        case int() | Fraction():
            return f"{Decimal(tree.numerator) / tree.denominator:f}"
        case list():
            return f"[{', '.join(map(text_of, tree))}]"
        case ("chain", sign, *sides):
            return f" {sign} ".join(map(_bracketed, sides))
        case ("index", vector, index):
            return f"{text_of(vector)}[{index}]"
        case ("not" | "-" as sign, only):
            return f"{sign} {_bracketed(only)}"
        case ("holds", only):
            return text_of(only)
        case (function, only):
            return f"{function}({text_of(only)})"
        case (sign, left, right):
            return f"{_bracketed(left)} {sign} {_bracketed(right)}"


def _bracketed(tree):
    return f"({text_of(tree)})" if isinstance(tree, tuple) else text_of(tree)


def with_names(tree, quantities, data):
    """Give a name to each operation of the tree, and return the tree that is left.

    The operations are added to `quantities` as texts, and their constants to `data` as columns.
    A number that a comparison has as its bound stays, since it is the unit of the shortfall.
    """
    if not isinstance(tree, tuple):
        return tree
    sign, *operands = tree
    operands = [with_names(each, quantities, data) for each in operands]
    for place, each in enumerate(operands) if sign in ARITHMETIC else ():
        if isinstance(each, list | Fraction):
            column = f"c{len(data)}"
            data[column] = list(map(float, each if isinstance(each, list) else [each, 0]))
            vector = Name(f"data.{column}")
            operands[place] = vector if isinstance(each, list) else ("index", vector, 0)
    name = f"q{len(quantities)}"
    quantities[name] = text_of((sign, *operands))
    return Name(name)


def names_in(tree):
    if isinstance(tree, Name):
        return {tree.name}
    return set().union(*map(names_in, tree)) if isinstance(tree, tuple) else set()


def value_of(tree, names):
    """Return the exact value, or OFF, or UNKNOWN. An infinity stays a float."""
    if isinstance(tree, Column):
        return tree.of(names[tree.name]) if tree.name in names else OFF
    if isinstance(tree, Name):
        return names.get(tree.name, OFF)
    if not isinstance(tree, tuple):
        return tree
    sign, *operands = tree
    values = [value_of(operand, names) for operand in operands]
    for lack in (OFF, UNKNOWN):
        if lack in values:
            return lack
    if sign == "index":
        return values[0][values[1]]
    if sign in FUNCTIONS:
        has_holes = sign != "len" and isinstance(values[0], list) and UNKNOWN in values[0]
        result = UNKNOWN if has_holes else FUNCTIONS[sign](values[0])
        return UNKNOWN if result != result else result
    if len(values) == 1:
        return -values[0]
    if isinstance(values[0], list):
        others = values[1] if isinstance(values[1], list) else [values[1]] * len(values[0])
        return [value_of((sign, *pair), names) for pair in zip(values[0], others, strict=True)]
    try:
        result = ARITHMETIC[sign](*(Fraction(v) if isinstance(v, int) else v for v in values))
    except ZeroDivisionError:
        return UNKNOWN
    return UNKNOWN if result != result else result


def truths_of(tree, names):
    """Return all that a test could come to, whatever its unknown values: True, False or OFF."""
    match tree:
        case ("not", only):
            return {truth if truth == OFF else not truth for truth in truths_of(only, names)}
        case ("and" | "or" as word, left, right):
            return _joined(word, [truths_of(left, names), truths_of(right, names)])
        case ("holds", only):
            return truths_of(("==", only, True), names)
    parts = [
        {OFF}
        if OFF in sides
        else {True, False}
        if UNKNOWN in sides
        else {COMPARISONS[sign](*sides)}
        for sign, *sides in comparisons_of(tree, names)
    ]
    return _joined("and", parts)


def comparisons_of(tree, names):
    """Yield the sign and the two values of each link of a chain, and each entry of a vector."""
    sign, *sides = tree[1:] if tree[0] == "chain" else tree
    for left, right in pairwise(value_of(side, names) for side in sides):
        lefts = left if isinstance(left, list) else [left]
        rights = right if isinstance(right, list) and sign != "in" else [right]
        yield from ((sign, one, other) for one, other in product(lefts, rights))


def _joined(word, parts):
    order = [False, OFF, True]
    pick = min if word == "and" else max
    return {pick(truths, key=order.index) for truths in product(*parts)}
