"""What a config says of its program, read and checked once: commands, inputs and outputs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bpbopt._util.checks import path_text, whole
from bpbopt.errors import InputError, about
from bpbopt.objectives.command import inputs
from bpbopt.objectives.command.advice import how_to_give
from bpbopt.objectives.command.builds import implied_files
from bpbopt.objectives.command.column_placeholders import NamesAndColumns, cells_at, some_cells
from bpbopt.objectives.command.formats import notes_on_formats
from bpbopt.objectives.command.off_values import notes_on_gaps
from bpbopt.objectives.command.output_rules import Rules
from bpbopt.objectives.command.placeholders import BRACES, Placeholder, Text, WhileOff, name_meant
from bpbopt.objectives.command.programs import why_it_cannot_run
from bpbopt.problem.catalogues import LABEL
from bpbopt.problem.columns import catalogues_among
from bpbopt.problem.data import PREFIX
from bpbopt.problem.expressions.expression import Expression
from bpbopt.problem.expressions.operations import Off, Undefined
from bpbopt.problem.expressions.rounding import EXACT
from bpbopt.problem.problem import Problem
from bpbopt.problem.quantities import as_an_output
from bpbopt.problem.trial_point import trial_point
from bpbopt.records.evaluation import VALUE
from bpbopt.spaces.arrays import Point
from bpbopt.spaces.samples import Scenario

_NEEDS = {"seed": ". It needs noisy = true", "instance": ". It needs instances under [problem]"}


def exit_statuses(key: str, value: Any) -> list[int]:
    if value == [] and key == "success_codes":
        raise InputError(f"{key} is empty, so every evaluation would fail", key)
    return [whole(key, each, 0, 255) for each in (value if isinstance(value, list) else [value])]


def command_lines(key: str, value: Any) -> list[list[str]]:
    """Read one list of arguments, or a list of such lists, as a list of commands."""
    if not isinstance(value, list) or not value or [] in value:
        example = '["./simulate", "--n", "{n}"]'
        raise InputError(f"{key} must be a list, one string an argument: {example}", key)
    lines = value if all(isinstance(item, list) for item in value) else [value]
    if any(isinstance(item, list | dict) for line in lines for item in line):
        raise InputError("each argument must be a string, or else each command a list of them", key)
    texts = [
        [item if isinstance(item, str) else str(item).lower() for item in line] for line in lines
    ]
    return [[path_text(key, program), *arguments] for program, *arguments in texts]


def delimiter_pair(key: str, value: Any) -> list[str]:
    is_pair = isinstance(value, list) and len(value) == 2
    if not is_pair or not all(isinstance(half, str) and half.strip() for half in value):
        raise InputError(f'{key} must be two texts, as in ["<<", ">>"], not {value!r}', key)
    return list(value)


class Recipe:
    def __init__(
        self,
        problem: Problem,
        folder: Path,
        commands: list[list[str]],
        templates: Sequence[str],
        files: Sequence[str],
        delimiters: Sequence[str] | None,
        rules: Rules,
        build: Sequence[list[str]] = (),
        success_codes: Sequence[int] = (0,),
        try_again_codes: Sequence[int] = (),
        setup: Sequence[list[str]] = (),
        teardown: Sequence[list[str]] = (),
        off_values: Mapping[str, Any] | None = None,
    ) -> None:
        self.codec = problem.codec
        self.instances = problem.instances
        self.folder = folder
        if build and not files:
            implied = dict.fromkeys(implied_files(build, [*setup, *commands, *teardown], folder))
            files = [name for name in implied if Path(name) not in map(Path, templates)]
        self.files = files
        self._input_names = [*templates, *files]
        self.success_codes = success_codes
        self.try_again_codes = try_again_codes
        self.rules = rules
        self._off_values = off_values or {}
        by_key = {"build": build, "setup": setup, "command": commands, "teardown": teardown}
        #: Each command as the config has it, in the order of running, and the key that it is under.
        self._written = [line for lines in by_key.values() for line in lines]
        self._keys = [key for key, lines in by_key.items() for _ in lines]
        #: These placeholders differ between the evaluations of one point.
        self.of_a_trial = ["seed"] * problem.noisy + ["instance"] * bool(problem.instances)
        definitions = problem.quantities.definitions
        self._own_names = ["workdir", "slave", *self.of_a_trial]
        self._catalogues = catalogues_among(self.codec.coders)
        listed = [*self.codec.coders, *definitions, *self._own_names]
        self._names = NamesAndColumns(listed, self._catalogues)
        self._pair = (delimiters[0], delimiters[1]) if delimiters else BRACES
        self.build, self.setup, self.commands, self.teardown = (
            [[self._in_command(argument) for argument in line] for line in lines]
            for lines in by_key.values()
        )
        self.all_commands = [*self.build, *self.setup, *self.commands, *self.teardown]
        self.has_surroundings = bool(setup or teardown)
        with about("templates"):
            self.templates = [
                inputs.Template(n, folder, self._names, self._pair) for n in templates
            ]
        self.output_files = {
            rule["file"]: self._in_command(rule["file"])
            for rule in rules.values()
            if "file" in rule
        }
        self.runs_in_workdir = bool(templates or files or build)
        texts = [*self._arguments(), *self.output_files.values()]
        self.uses_workdir = self.runs_in_workdir or "workdir" in _names_in(texts)
        texts += [template.text for template in self.templates]
        used = _names_in(texts)
        #: The quantities and the columns of data that placeholders name.
        self._definitions = {n: each for n, each in definitions.items() if n in used}
        #: The columns of catalogues that placeholders name, by the names that they use.
        self._columns = {n: column for n in sorted(used) if (column := self._names.column(n))}
        self._leave_out_items_with_empty_cells(problem, texts)
        self.named_outputs = problem.outputs_named()
        #: The outputs that objectives, constraints or quantities name. They are read even if they
        #: are text, since a quantity may compare them.
        self.wanted_outputs = self.named_outputs + problem.outputs_named(
            list(problem.quantities.expressions.values())
        )
        #: Whether output that ends in no number is a failure, and not just a missing output.
        self.needs_value = problem.objective is None and not problem.limits

    def _leave_out_items_with_empty_cells(self, problem: Problem, texts: list[Text]) -> None:
        """Keep the search from items that lack a number which one of the placeholders writes."""
        for name, position in dict.fromkeys(p[:2] for text in texts for p in text.placeholders):
            if column := self._columns.get(name):
                entries = None if position is None else np.array([position % column.coder.size])
                problem.allowed_items.require(column, entries)
            elif isinstance(quantity := self._definitions.get(name), Expression):
                problem.allowed_items.require_for(quantity, is_a_test=False)

    def advice_on_missing(self, name: str) -> str:
        """Return a sentence to append to the error about an output that the program lacks."""
        if name in self.rules:
            return "\nIts entry under [outputs] found nothing."
        return "" if name == VALUE else f"\n{how_to_give([name])}."

    def _in_command(self, text: str) -> Text:
        return Text(text, self._names, has_escapes=True)

    def _arguments(self) -> list[Text]:
        return [argument for line in self.all_commands for argument in line]

    def lines_for(
        self, commands: list[list[Text]], values: Mapping[str, Any], workdir: Path | None
    ) -> Iterator[list[str]]:
        """Yield each command lazily, since an earlier one may build the program of a later one."""
        for line in commands:
            program, *arguments = [each for text in line for each in text.arguments(values)] or [""]
            is_elsewhere = self.runs_in_workdir and workdir and not (workdir / program).exists()
            if "/" in program and is_elsewhere and (self.folder / program).exists():
                program = str(self.folder / program)
            yield [program, *arguments]

    def given_to(self, point: Point, scenario: Scenario) -> dict[str, Any]:
        """Return what the program is told. From a work folder, an instance needs its full path.

        An item of a catalogue is given as its row, as it is to a Python function.
        """
        given = self.codec.plain_by_name(point)
        for name in self._catalogues.keys() & given.keys():
            given[name] = self._catalogues[name].decode(point[self.codec.columns[name]])
        if self.instances and scenario.instance is not None:
            path = self.runs_in_workdir and self.instances.path(scenario.instance, self.folder)
            label = self.instances.labels[scenario.instance]
            given["instance"] = str(self.folder / str(label)) if path else label
        return given | ({} if scenario.seed is None else {"seed": scenario.seed})

    def placeholders_for(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the value of each placeholder that follows from what `given_to` returned."""
        values = dict(given)
        for name in self._catalogues.keys() & given.keys():
            rows = given[name]
            values[name] = [row[LABEL] for row in rows] if isinstance(rows, list) else rows[LABEL]
        cells = {
            name: _with_whole_numbers(cells_at(column, values))
            for name, column in self._columns.items()
            if column.variable in values
        }
        return values | cells | self._derived_from(values) | self._stand_ins_for(given)

    def _stand_ins_for(self, given: Mapping[str, Any]) -> dict[str, WhileOff]:
        """Return what the placeholders write of the variables that are off and have an `off`.

        If that value is the label of a catalogue's item, a column's placeholder writes its cell.
        """
        values = {name: value for name, value in self._off_values.items() if name not in given}
        for name, column in self._columns.items():
            if column.variable in values:
                values[name] = value = values[column.variable]
                find = self.codec.catalogues[column.variable].lookup.find
                if None not in map(find, value if isinstance(value, list) else [value]):
                    values[name] = _with_whole_numbers(cells_at(column, values))
        return {name: WhileOff(value) for name, value in values.items()}

    def _causes_of_gaps(self) -> dict[str, str]:
        """Map the name of each placeholder that can be empty to a variable that can be off."""
        causes = {name: name for name in self.codec.whens if name not in self._off_values}
        causes |= {n: c.variable for n, c in self._columns.items() if c.variable in causes}
        point = trial_point(self.codec, [])
        everything = self.codec.plain_as_if_on(point, self.codec.coders)
        for variable in self.codec.whens if self._definitions else ():
            derived = self._derived_from({n: v for n, v in everything.items() if n != variable})
            causes |= dict.fromkeys(self._definitions.keys() - derived.keys(), variable)
        return causes

    def notes_on_empty_arguments(self) -> list[str]:
        """Many programs take an empty argument for none, so only `check` shows these notes."""
        causes = self._causes_of_gaps()
        notes = [
            note
            for key, line in zip(self._keys, self.all_commands, strict=True)
            for text in line
            for note in notes_on_gaps(text, f"the {key}", causes, BRACES, is_a_template=False)
        ]
        return list(dict.fromkeys(notes))

    def _check_off_values(self) -> None:
        stand_ins = self._stand_ins_for({})
        for text in (*self._arguments(), *(template.text for template in self.templates)):
            for placeholder in {each for each in text.placeholders if each.name in stand_ins}:
                column = self._columns.get(placeholder.name)
                with about("variables", column.variable if column else placeholder.name, "off"):
                    is_blank = not placeholder._replace(spreads=False).texts(stand_ins)
                    if is_blank and placeholder.position is not None:
                        raise InputError(f"off has no entry {placeholder.position}")

    def _derived_from(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the placeholders' quantities and columns of data at a point.

        A quantity that has no value gets an error in its place, which is raised where it is used.
        """
        values: dict[str, Any] = {}
        for name, definition in self._definitions.items():
            try:
                value = (
                    definition.value(given) if isinstance(definition, Expression) else definition
                )
                values[name] = _with_whole_numbers(as_an_output(value))
            except (Undefined, InputError) as error:
                values[name] = InputError(f"the quantity {name} has no value here: {error}")
            except Off:
                continue
        return values

    def check(self, slaves: int) -> list[str]:
        """Refuse what cannot work, and return notes on what looks like a mistake."""
        with about("files"):
            for name in self.files:
                inputs.check_file(name, self.folder)
        self._refuse_two_inputs_in_one_place()
        self._check_quantities()
        self._check_programs()
        if "workdir" in self.codec.coders and self.uses_workdir:
            message = "{workdir} is the evaluation's folder: rename the variable workdir"
            raise InputError(message, "command")
        notes: list[str] = []
        for key, written, texts in zip(self._keys, self._written, self.all_commands, strict=True):
            with about(key):
                notes += self._check_arguments(written, texts)
        notes += self._notes_on_files_left_behind()
        notes += self._check_trial_placeholders()
        with about("templates"):
            notes += self._check_templates()
        self._check_off_values()
        causes = self._causes_of_gaps()
        for each in self.templates:
            notes += notes_on_gaps(each.text, each.name, causes, self._pair, is_a_template=True)
        with about("outputs"):
            for text in self.output_files.values():
                self._refuse_unknown_columns(text, "the name of a file")
        notes_on = partial(notes_on_formats, self.codec, self._columns)
        for text in self._arguments():
            notes += notes_on(text, "the command", BRACES, has_fields=False)
        for each in self.templates:
            notes += notes_on(each.text, each.name, self._pair, has_fields=True)
        if self.output_files and not self.uses_workdir and slaves > 1:
            names = _names_in(list(self.output_files.values()))
            fixed = [file for file, text in self.output_files.items() if not text.placeholders]
            if fixed or "slave" not in names:
                cure = "write it to {workdir}, or list the program's inputs under files"
                file = next(iter(fixed or self.output_files))
                raise InputError(f"all slaves would write the same {file}: {cure}", "outputs")
        return list(dict.fromkeys(notes))

    def _refuse_two_inputs_in_one_place(self) -> None:
        taken: dict[Path, str] = {}
        for name in self._input_names:
            place = inputs.place_in_workdir(name)
            if place in taken:
                key = "files" if name in self.files else "templates"
                raise InputError(f"{taken[place]} and {name} would both become {place}", key)
            taken[place] = name

    def _check_quantities(self) -> None:
        for name, each in self._definitions.items():
            if name in self._own_names:
                message = f"{name}: {{{name}}} is the evaluation's, so rename the quantity"
                raise InputError(message, "quantities", name)
            if isinstance(each, Expression) and not each.on_grid:
                output = next(n for n in each.names if n not in self.codec.coders)
                message = f"{name} cannot be a placeholder: it needs {output}, which is no variable"
                raise InputError(message, "quantities", name)

    def _check_programs(self) -> None:
        filled_in = [template.place for template in self.templates]
        for index, (program, *_) in enumerate(self._written):
            may_be_made_later = (index > 0 and "/" in program) or Path(program) in filled_in
            is_copied_from_afar = (
                "/" in program
                and not (self.folder / program).exists()
                and any(
                    Path(program).is_relative_to(inputs.place_in_workdir(name))
                    for name in self.files
                )
            )
            if "{" in program or may_be_made_later or is_copied_from_afar:
                continue
            if reason := why_it_cannot_run(program, self.folder):
                raise InputError(reason, self._keys[index])

    def _check_trial_placeholders(self) -> Iterator[str]:
        in_build = _names_in([argument for line in self.build for argument in line])
        for name in self.of_a_trial:
            if name in self.codec.coders:
                raise InputError(
                    f"{{{name}}} is the evaluation's: rename the variable", "variables", name
                )
            if name in in_build:
                raise InputError(
                    f"build runs once for each point, so it has no {{{name}}}", "build"
                )
        texts = [*self._arguments(), *(template.text for template in self.templates)]
        if self.instances and "instance" not in _names_in(texts):
            yield "The command has no {instance}, so the program must read it from standard input."

    def _check_arguments(self, written: list[str], texts: list[Text]) -> Iterator[str]:
        for argument, text in zip(written, texts, strict=True):
            self._refuse_unknown_columns(text, "the command")
            self._check_placeholders(text)
            if sum(placeholder.spreads for placeholder in text.placeholders) > 1:
                raise InputError(f'"{argument}" has more than one placeholder with ...')
            for foreign in text.foreign:
                meant = name_meant(foreign, self._names)
                hint = f". Did you mean {{{meant}}}?" if meant else ""
                hint = _NEEDS.get(foreign, hint)
                if foreign.startswith(PREFIX):
                    columns = [name for name in self._names if name.startswith(PREFIX)]
                    hint = f". The columns of numbers are {', '.join(columns[:30])}" * bool(columns)
                # Other braces may be the program's own, as in an awk script.
                is_alone = re.fullmatch(r"([-\w]+=)?\{\w+(\.\.\.)?\}", argument)
                if is_alone or self._is_misspelt(foreign):
                    raise InputError(f"{{{foreign}}} in the command is not a variable{hint}")
                if hint:
                    yield f"{{{foreign}}} in the command is passed as it is{hint}"

    def _is_misspelt(self, foreign: str) -> bool:
        known = [name for name in self._names if name != "slave" or name in self.codec.coders]
        if foreign.startswith(PREFIX):
            return any(name.startswith(PREFIX) for name in known)
        return bool(
            re.fullmatch(r"\w+", foreign) and get_close_matches(foreign.lower(), known, 1, 0.75)
        )

    def _notes_on_files_left_behind(self) -> Iterator[str]:
        if not self.runs_in_workdir:
            return
        places = list(map(inputs.place_in_workdir, self._input_names))
        for argument in (argument for line in self._written for argument in line[1:]):
            is_path = re.fullmatch(r"[\w.][\w./ -]{0,200}", argument)
            is_copied = is_path and any(Path(argument).is_relative_to(place) for place in places)
            if is_path and not is_copied and (self.folder / argument).is_file():
                yield f"{argument} is not in the work folder. If it is an input, add it to files."

    def _check_templates(self) -> Iterator[str]:
        opener, closer = self._pair
        for template in self.templates:
            self._refuse_unknown_columns(template.text, template.name)
            self._check_placeholders(template.text)
            if not template.text.placeholders:
                yield f"The template {template.name} has no {opener}name{closer} of a variable."
            for foreign in list(dict.fromkeys(template.text.foreign))[:200]:
                if meant := name_meant(foreign, self._names):
                    yield (
                        f"{opener}{foreign}{closer} in {template.name} stays as it is. "
                        f"Did you mean {opener}{meant}{closer}?"
                    )

    def _refuse_unknown_columns(self, text: Text, where: str) -> None:
        for foreign in dict.fromkeys(text.foreign if self._catalogues else ()):
            self._names.refuse_an_unknown_column(foreign, where)

    def _check_placeholders(self, text: Text) -> None:
        for placeholder in set(text.placeholders):
            for value in self._possible_values(placeholder):
                placeholder._replace(position=None).texts({placeholder.name: value})

    def _possible_values(self, placeholder: Placeholder) -> list[Any]:
        """Return enough values to test the placeholder's format, and refuse an invalid index."""
        name, position = placeholder.name, placeholder.position
        if column := self._columns.get(name):
            _refuse_a_missing_entry(placeholder, column.coder.size * column.coder.is_vector)
            return _with_whole_numbers(some_cells(column)) if placeholder.format else []
        if (definition := self._definitions.get(name)) is not None:
            point = trial_point(self.codec, [definition] if type(definition) is Expression else [])
            value = self._derived_from(self.codec.plain_by_name(point)).get(name)
            if value is None or isinstance(value, InputError):
                return []
            size = len(value) if isinstance(value, list) else 0
            _refuse_a_missing_entry(placeholder, size)
            return [value]
        coder = self.codec.coders.get(name)
        options = coder.labels.plain if coder and coder.labels else []
        if position is not None:
            size = coder.size if coder and coder.is_vector else 0
            if not size and options and all(isinstance(option, list) for option in options):
                return []
            _refuse_a_missing_entry(placeholder, size)
        if coder is None:
            if name == "instance" and self.instances:
                return self.instances.labels[:100]
            return ["" if name == "workdir" else 0]
        parts = coder.parts if position is None else [coder.entry(position)]
        firsts = (part.plain_values(np.arange(min(part.block.levels, 3))) for part in parts)
        if name in self._catalogues:  # All labels are texts, so any one of them tests the format.
            return options[:1]
        return options or [value for values in firsts for value in values]


def _refuse_a_missing_entry(placeholder: Placeholder, size: int) -> None:
    name, position = placeholder.name, placeholder.position
    if position is not None and not -size <= position < size:
        has = f"the entries 0 to {size - 1}" if size else "no entries"
        raise InputError(f"there is no {name}[{position}]: {name} has {has}")


def _with_whole_numbers(value: Any) -> Any:
    """Convert floats that are whole numbers to ints, also within lists.

    Expressions compute in floats, but a program that expects a count cannot read 6.0.
    """
    if isinstance(value, list):
        return list(map(_with_whole_numbers, value))
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < EXACT
    return int(value) if is_whole else value


def _names_in(texts: Sequence[Text]) -> set[str]:
    return {placeholder.name for text in texts for placeholder in text.placeholders}
