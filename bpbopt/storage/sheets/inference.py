"""The likely role of each column of a sheet that people keep, and whether that is sure."""

from dataclasses import dataclass

from bpbopt.storage.sheets.bookkeeping import are_codes, bookkeeping_in
from bpbopt.storage.sheets.dependence import follows_from
from bpbopt.storage.sheets.mixtures import mixtures
from bpbopt.storage.sheets.names import is_named_like_a_result
from bpbopt.storage.sheets.ranges import is_round
from bpbopt.storage.sheets.roles import Role, Roles, of_kind
from bpbopt.storage.sheets.table import MOST_LEVELS, Column

#: Labs keep few results, so only this many columns before the objective may be further results.
_MOST_RESULTS = 8


def likely_roles(columns: dict[str, Column], known: Roles, first: str) -> Roles:
    """Return a role for each column. `first` is the sheet's first heading.

    If no column could be the objective, the roles have none.
    """
    roles = dict(known)
    for name, column in columns.items():
        if name not in known and (role := bookkeeping_in(name, column, name == first)):
            roles[name] = role
    unsettled = {name: column for name, column in columns.items() if name not in roles}
    if not of_kind(roles, "objective"):
        if (objective := _likeliest_objective(unsettled)) is None:
            return roles
        is_named = is_named_like_a_result(objective)
        why = "it is named like a result" if is_named else "no column is named like a result"
        roles[objective] = Role("objective", why, is_named)
    _Evidence(columns, roles).settle_the_rest()
    if not any(_distinct(columns[name]) > 1 for name in of_kind(roles, "variable")):
        # If an experiment varies only one setting, each value of that setting may occur only
        # once, so its column may have been mistaken for an identifier.
        doubted = [n for n, role in roles.items() if role.kind == "ignored" and not role.is_sure]
        roles |= dict.fromkeys(doubted[-1:], Role("variable", "nothing else changes", False))
    if of_kind(roles, "result"):
        for name in set(of_kind(roles, "objective")) - known.keys():
            roles[name] = roles[name]._replace(is_sure=False)
    return roles


def _distinct(column: Column) -> int:
    return len(set(column.values.values()))


def _repeats(column: Column) -> bool:
    count = len(column.values)
    return 0 < _distinct(column) <= min(0.6 * count, max(MOST_LEVELS, count / 10))


def _has_round_values(column: Column) -> bool:
    return column.is_numeric and is_round(column.values.values())


def _counts_up(column: Column) -> bool:
    levels = sorted(set(column.values.values()))
    return len(levels) > 2 and any(levels == list(range(n, n + len(levels))) for n in (0, 1))


def _cycles(column: Column) -> bool:
    """Tell whether the rows count 1, 2, 3 and so on, and start again at 1, as replicates do."""
    values = list(column.values.values())
    before = zip([0, *values], values, strict=False)
    return values.count(1) > 2 and all(now in (1, last + 1) for last, now in before)


def _looks_set(column: Column) -> bool:
    """People set labels, and numbers that recur or are round. They measure other numbers."""
    return not _holds_numbers(column) or _repeats(column) or _has_round_values(column)


def _holds_numbers(column: Column) -> bool:
    return column.is_numeric or (column.numbers > 0 and column.words <= column.numbers / 10)


def _is_a_named_result(name: str, column: Column) -> bool:
    return is_named_like_a_result(name) and column.words <= column.numbers


def _shares(columns: dict[str, Column]) -> set[str]:
    return {name for mixture in mixtures(columns) for name in mixture.variables}


def _likeliest_objective(columns: dict[str, Column]) -> str | None:
    names = list(columns)
    measured = [n for n in names if columns[n].values and not _looks_set(columns[n])]
    for at, name in enumerate(names):
        if _is_a_named_result(name, columns[name]):
            # A column such as `gain` is a setting despite its name, if its values recur and it is
            # followed by other settings and then by a measurement.
            later = names[at + 1 : names.index(measured[-1])] if measured else []
            if not (_repeats(columns[name]) and any(_looks_set(columns[n]) for n in later)):
                return name
    numeric = [name for name in names if _holds_numbers(columns[name])]
    filled = [name for name in numeric if columns[name].values]
    if not filled:
        return numeric[-1] if numeric else None
    # A lone empty column awaits the results, unless the one before it plainly holds them.
    is_plain = filled[-1] in measured and _distinct(columns[filled[-1]]) > MOST_LEVELS
    shares = _shares(columns)
    is_awaited = len(numeric) == len(filled) + 1 and numeric[-1] not in filled
    if is_awaited and (not is_plain or filled[-1] in shares):
        return numeric[-1]
    for name in reversed(filled):
        column = columns[name]
        is_a_setting = name in shares or (_repeats(column) and _has_round_values(column))
        if not is_a_setting and _distinct(column) > 1:
            return name if name in measured or name == filled[-1] else filled[-1]
    return filled[-1]


@dataclass
class _Evidence:
    """Tells settings from further results, once the objective is known."""

    columns: dict[str, Column]
    roles: Roles

    def __post_init__(self) -> None:
        objectives = of_kind(self.roles, "objective")
        self._names = [
            name
            for name in self.columns
            if name not in self.roles or self.roles[name].kind in ("variable", "objective")
        ]
        self._at = min(map(self._names.index, objectives))
        self._objective = self.columns[self._names[self._at]]
        others = {name: self.columns[name] for name in self._names if name not in objectives}
        self._shares = _shares(others)
        #: These rows have most of their settings, and await the result or have failed.
        self._unfinished = {
            row
            for row in set().union(*(each.values for each in others.values()))
            if row not in self._objective.values
            and 2 * sum(row in each.values for each in others.values()) >= min(len(others), 4)
        }

    def settle_the_rest(self) -> None:
        before, after = self._names[: self._at], self._names[self._at + 1 :]
        is_among_results = True
        for at, name in reversed(list(enumerate(before))):
            if name not in self.roles:
                earlier = before[:at] if is_among_results else None
                self.roles[name] = self._by_its_cells(name) or self._before(name, earlier)
            is_near = len(before) - at < _MOST_RESULTS
            # If an earlier column looks like a setting, a column with an unsure role does not end
            # the block of possible results.
            is_in_doubt = not self.roles[name].is_sure and any(map(self._is_set, before[:at]))
            is_among_results &= is_near and (is_in_doubt or not self._is_a_setting(name))
        has_settings = any(map(self._is_a_setting, before))
        for name in after:
            if name not in self.roles:
                self.roles[name] = self._by_its_cells(name) or self._after(name, has_settings)

    def _is_a_setting(self, name: str) -> bool:
        return self.roles[name].kind == "variable" and _distinct(self.columns[name]) > 1

    def _by_its_cells(self, name: str) -> Role | None:
        column = self.columns[name]
        if not column.values:
            return Role("ignored", "it is empty")
        if name in self._shares:
            return Role("variable", "it is a share of a whole")
        if _distinct(column) == 1:
            return Role("variable", "it may be a constant part of a whole")
        is_with_the_objective = column.values.keys() == self._objective.values.keys()
        if self._unfinished and is_with_the_objective and not _looks_set(column):
            return Role("result", "it is filled in for the same rows as the objective", False)
        if _is_a_named_result(name, column):
            if _repeats(column) and self._names.index(name) < self._at:
                return Role("variable", "its values recur, though it is named like a result", False)
            return Role("result", "it is named like a result", False)
        # A column that is filled in the unfinished rows is probably a setting. A single such row
        # proves little, since one of its results may have been measured before another.
        is_early = len(self._unfinished) > 1 and self._unfinished <= column.values.keys()
        if is_early and self._objective.values and not _looks_set(column):
            return Role("variable", "it is filled in before the result", False)
        return None

    def _is_set(self, name: str) -> bool:
        return name in self._shares or _looks_set(self.columns[name])

    def _before(self, name: str, earlier: list[str] | None) -> Role:
        """Return the role of a column to the left of the objective.

        `earlier` lists the columns further left. It is None if this column cannot be a result,
        because a setting or too many columns stand between it and the objective.
        """
        column = self.columns[name]
        if not column.is_numeric and column.numbers > column.words:
            if not earlier or _repeats(column):
                return Role("variable", "it mixes numbers and text, so each is a label", False)
            return Role("result", "it has measurements such as <1", False)
        if not column.is_numeric:
            if are_codes(column):
                return Role("variable", "it holds codes, which may only identify rows", False)
            is_sure = _distinct(column) < len(column.values)
            return Role("variable", "it holds labels" + ", each once" * (not is_sure), is_sure)
        causes = [self.columns[each] for each in earlier or ()]
        if _looks_set(column):
            if name == self._names[0] and _counts_up(column):
                return Role("variable", "it may also number batches", False)
            if _cycles(column):
                return Role("variable", "it may also number replicates", False)
            if not _has_round_values(column) and follows_from(column, causes):
                return Role("variable", "its values recur, but it may be measured", False)
            return Role("variable", "its values recur or are round")
        if not earlier or not self._objective.values:
            return Role("variable", "it stands among the settings")
        if follows_from(column, causes):
            return Role("result", "it follows from the columns before it", False)
        if follows_from(self._objective, [column], beyond=causes):
            return Role("variable", "the objective follows it, but it may be measured", False)
        levelled = sum(map(self._is_set, earlier))
        if len(column.values) > 4 and levelled > len(earlier) - levelled:
            return Role("result", "it looks measured, unlike the settings", False)
        return Role("variable", "it may also be measured", False)

    def _after(self, name: str, has_settings: bool) -> Role:
        """Guess the role of the column `name`, which stands after the objective's column.

        `has_settings` tells whether the sheet has columns of settings before its objective.
        """
        column = self.columns[name]
        if not has_settings:
            return Role("variable", "it follows a result that comes first", _looks_set(column))
        if _holds_numbers(column) and not _looks_set(column):
            return Role("result", "it looks measured, and stands after a result", False)
        is_short = all(str(label).count(" ") < 2 for label in column.values.values())
        if column.is_numeric or (is_short and _repeats(column)):
            return Role("variable", "it looks set, but stands after a result", False)
        return Role("ignored", "it looks like remarks", False)
