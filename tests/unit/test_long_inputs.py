"""Whatever takes an iterable refuses one that is too long, without reading it to its end."""

from itertools import count, repeat

import pytest

from bpbopt import Choice, Integers, Levels, Optimizer, Permutation, Subset

LINE, VECTOR = Integers(0, 9), Integers(0, 9, size=3)

TAKERS = {
    "instances": lambda items: Optimizer(LINE, instances=items),
    "test_instances": lambda items: Optimizer(LINE, instances=[0], test_instances=items),
    "steps": lambda items: Optimizer(LINE, steps=items),
    "starts": lambda items: Optimizer(LINE, starts=items),
    "constraints": lambda items: Optimizer(LINE, constraints=items),
    "x0": lambda items: Optimizer(VECTOR, x0=items),
    "x0 of a subset": lambda items: Optimizer({"s": Subset([1, 2])}, x0={"s": items}),
    "told points": lambda items: Optimizer(LINE).tell(items, [1]),
    "told values": lambda items: Optimizer(LINE).tell([1], items),
    "a told vector": lambda items: Optimizer(VECTOR).tell([items], [1]),
    "a told subset": lambda items: Optimizer(Subset([1, 2])).tell([items], [1]),
    "Choice": Choice,
    "Levels": Levels,
    "Subset": Subset,
    "Permutation": Permutation,
}


@pytest.mark.parametrize("taker", TAKERS)
def test_a_vast_or_endless_iterable_is_refused(taker):
    for items in (range(1, 2 * 10**9), range(10**40, 0, -3), count(1), repeat(1)):
        with pytest.raises(ValueError, match="the limit"):
            TAKERS[taker](items)


def test_generators_and_long_ranges_of_steps_are_taken():
    assert Choice(each for each in "ab").options == ("a", "b")
    assert Optimizer(LINE, constraints=(text for text in ["x > 8"])).ask() == [9]
    assert Optimizer(LINE, steps=range(1, 10**9 + 1)).ask(1)
