"""A problem small enough to list, as bpbopt is given it and with its exact outputs.

The command imports this as part of an objective, so it imports no test library.
"""

import json
import random
from dataclasses import dataclass, field
from fractions import Fraction
from math import inf, nan

import numpy as np

import bpbopt
from tests.support.formulas import UNKNOWN, Name, text_of, with_names

#: An evaluation ends in one of these ways if it crashes.
CRASHES = ("exception", "none")
_LISTS = ("levels", "choices", "subset", "permutation", "catalogue")
_TENTH = Fraction(1, 10)


@dataclass(frozen=True)
class Variable:
    kind: str
    #: These are its keys in a config. They are also its keywords in Python, but for a list.
    keys: dict
    #: These are all its values, listed without bpbopt, with fractions for reals.
    values: list = field(repr=False)
    when: tuple | None = None

    def for_config(self):
        return self.keys | ({"when": text_of(self.when)} if self.when else {})

    def for_python(self):
        keys = self.for_config()
        listed = [keys.pop(key) for key in list(keys) if key in _LISTS]
        return getattr(bpbopt, self.kind)(*listed, **keys)


@dataclass(frozen=True)
class SmallProblem:
    variables: dict[str, Variable]
    #: Each objective is a tree and "min" or "max". With none, the constraints are all there is.
    goals: tuple = ()
    constraints: tuple = ()
    #: The outputs at a point are drawn from this and the point.
    salt: int = 0
    #: These map an output, or "crash", to the chance that it goes wrong at a point, and the ways.
    mishaps: dict = field(default_factory=dict)
    #: Each number among the outputs is multiplied by this.
    unit: Fraction = Fraction(1)
    start: dict | None = None
    method: str = "adaptive"
    sample_size: int = 8
    #: Whether it is stated by way of quantities and data, which must change nothing.
    uses_names: bool = False

    @property
    def has_default_objective(self):
        return [tree for tree, _ in self.goals] == [Name("value")]

    def exact_outputs(self, x):
        """Return the outputs in fractions, with UNKNOWN for NaN, or one of `CRASHES`."""
        rng = random.Random(f"{self.salt} {key_of(x)}")

        def tenths(low, high):
            return rng.randint(low, high) * _TENTH * self.unit

        outputs = {"cost": tenths(-4, 9), "gain": tenths(0, 5), "value": tenths(-6, 6)}
        outputs |= {"heat": tenths(0, 9), "stress": [tenths(0, 7), tenths(0, 7)]}
        outputs |= {"ok": rng.random() < 0.7, "mode": rng.choice(["wet", "dry"])}
        for name, (chance, ways) in self.mishaps.items():
            way = rng.choice(ways)
            if rng.random() >= chance:
                continue
            if name == "crash":
                return way
            odd = {"NaN": UNKNOWN, "inf": inf, "-inf": -inf}.get(way)
            if odd is None:
                del outputs[name]
            else:
                outputs[name] = [outputs[name][0], odd] if name == "stress" else odd
        if not self.goals:
            outputs.pop("value", None)
        return outputs

    def __call__(self, x):
        outputs = self.exact_outputs(x)
        if outputs == "exception":
            raise ArithmeticError("the model diverged")
        if outputs == "none":
            return None
        # The limited outputs carry the rounding of a program's own sums, as 0.1 + 0.2 does.
        return {
            name: _as_floats(value, _TENTH * self.unit * (name in ("heat", "stress")))
            for name, value in outputs.items()
        }

    def statement(self):
        """Return the settings, which but for `maximize` are also Python's keywords."""
        quantities, data = {}, {}

        def written(tree):
            return text_of(with_names(tree, quantities, data) if self.uses_names else tree)

        keys = {"constraints": list(map(written, self.constraints))} if self.constraints else {}
        if len(self.goals) > 1:
            keys |= {"objectives": {written(tree): way for tree, way in self.goals}}
        for tree, way in self.goals if len(self.goals) == 1 else ():
            keys |= {"maximize": way == "max"}
            keys |= {} if self.has_default_objective else {"objective": written(tree)}
        # They are listed backwards, so that each comes before those that it uses.
        named = {"quantities": dict(reversed(quantities.items())), "data": data}
        return keys | {key: value for key, value in named.items() if value}


def _as_floats(value, part):
    if isinstance(value, list):
        return [_as_floats(entry, part) for entry in value]
    if isinstance(value, Fraction):
        return float(value - part) + float(part) if value else 0.0
    return nan if value == UNKNOWN else value


def plain(value):
    """Return a point or a value as JSON would hold it, with an item's label in place of its row."""
    if isinstance(value, dict) and "name" in value:
        return value["name"]
    if isinstance(value, dict):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, list | np.ndarray):
        return list(map(plain, value))
    if isinstance(value, np.generic):
        return value.item()
    return float(value) if isinstance(value, Fraction) else value


def key_of(x):
    """Name a point alike whether it comes from the enumeration, an objective or a file."""
    return json.dumps(json.loads(json.dumps(plain(x)), parse_int=float), sort_keys=True)
