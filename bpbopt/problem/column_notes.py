"""What a user is told before a run about the empty cells of catalogues, and the items left out."""

from collections.abc import Iterator

from bpbopt.errors import InputError
from bpbopt.problem.columns import Column
from bpbopt.problem.problem import Problem


def check_items(problem: Problem) -> list[str]:
    """Return a note on each column that is used and has empty cells.

    Raise InputError if a catalogue has no item left to choose. A program's placeholders leave items
    out too, so call this after its `Recipe` is made.
    """
    _refuse_a_catalogue_with_no_item_left(problem)
    notes: dict[str, str] = {}
    for column, effect in _effects(problem):
        if column.are_empty.any():
            effect = "An empty cell of text counts as ''." if column.is_text else effect
            lack = "is empty" if column.is_text else "has no number"
            notes.setdefault(str(column), f"{column} {lack} for {_lacking(column)}. {effect}")
    return list(notes.values())


def _effects(problem: Problem) -> Iterator[tuple[Column, str]]:
    """Yield each column that the problem uses, with a sentence on the effect of an empty cell.

    A column may be used in several ways. The most important use comes first, since the user is
    shown only the first sentence for each column.
    """
    for column, _ in problem.allowed_items.needs:
        yield column, "The search leaves such an item out where that number is needed."
    for constraint in problem.cheap.expressions:
        for column in constraint.columns:
            yield column, f'Where "{constraint.text}" needs that number, it counts as broken.'
    for expression in (*problem.goals, *problem.limits):
        for column in expression.columns:
            yield column, f'Where "{expression.text}" needs that number, the evaluation fails.'
    for name, when in problem.codec.whens.items():
        for column in when.columns:
            yield column, f"Where the `when` of {name} needs that number, {name} is off."


def _lacking(column: Column) -> str:
    codes = column.are_empty.nonzero()[0]
    named = ", ".join(column.coder.items.labels[code] for code in codes[:3])
    return named if len(codes) <= 3 else f"{named} and {len(codes) - 3:,} more"


def _refuse_a_catalogue_with_no_item_left(problem: Problem) -> None:
    codec, allowed = problem.codec, problem.allowed_items
    for name in codec.catalogues:
        places = codec.column_indices([name]).tolist()
        has_items = all(len(allowed.codes.get(place, [0])) for place in places)
        if not has_items and name not in codec.whens:
            texts = (each.text for each in problem.cheap.expressions if name in each.names)
            needs = (column for column, _ in allowed.needs if column.variable == name)
            demands = [*(f'meets "{text}"' for text in texts), *(f"has {each}" for each in needs)]
            key = "constraints" if demands[0].startswith("meets") else "variables"
            raise InputError(f"no item of {name} {' and '.join(dict.fromkeys(demands))}", key)
