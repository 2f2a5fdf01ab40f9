"""One evaluation by a user's program: fill the work folder, run the commands, read the outputs."""

import errno
import json
import os
import shlex
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any

from bpbopt.errors import NO_PERMISSION, InputError, StorageError, storage_errno
from bpbopt.objectives.base import Objective
from bpbopt.objectives.command import inputs, output_rules, programs
from bpbopt.objectives.command.advice import how_to_give
from bpbopt.objectives.command.builds import BUILDS, build_folder, build_once
from bpbopt.objectives.command.last_line import UNREADABLE, cleaned, decode, read_number
from bpbopt.objectives.command.pattern_timer import PatternTimer
from bpbopt.objectives.command.placeholders import Text
from bpbopt.objectives.command.recipe import Recipe
from bpbopt.objectives.command.scanner import Scanner
from bpbopt.objectives.command.step_lines import StepLines
from bpbopt.objectives.family import adopt_orphans
from bpbopt.objectives.following import Follower, Stepping
from bpbopt.objectives.room import Room
from bpbopt.objectives.timing import Stopwatch, Timekeeping
from bpbopt.problem.outputs import outputs_from
from bpbopt.records.evaluation import TRY_AGAIN, VALUE, Failure, Outcome, Outputs
from bpbopt.slaves.child import describe_exit
from bpbopt.slaves.numbering import slave_number
from bpbopt.spaces.samples import Sample, Scenario

POINT_FILE = "bpbopt-point.json"
LOG_FILE = "bpbopt-log.txt"
_SHOWN_CHARACTERS = 1500
#: By convention, these exit statuses say "satisfiable" and "unsatisfiable".
_OF_SAT_SOLVERS = (10, 20)
#: File times are coarser than the clock.
_FILE_TIME_SECONDS = 0.02


def workdir_at(root: Path, number: int) -> Path:
    return root / f"{number:04}"


@dataclass
class CommandObjective(Objective):
    recipe: Recipe
    #: Where the work folders are made.
    work_root: Path
    #: `Isolated` enforces the timeout. This class only uses it to stop a slow pattern of [outputs]
    #: a little earlier, so that the failure can name the pattern.
    timeout: float | None = None
    timing: Timekeeping = field(default_factory=Timekeeping)
    #: The stamp is part of each build folder's name, and changes when the sources do.
    stamp: str = ""
    stepping: Stepping | None = None
    _room: Room | None = field(default=None, init=False)

    def open(self) -> None:
        recipe = self.recipe
        ours = [self.work_root] * recipe.uses_workdir
        ours += [self.work_root / BUILDS] * bool(recipe.build)
        self._room = Room(ours, [] if recipe.runs_in_workdir else [recipe.folder])
        self._room.note_what_is_writable()
        adopt_orphans()

    def prepare(self, sample: Sample) -> Failure | None:
        folder = build_folder(self.work_root, sample.points[0], self.stamp)
        given = self.recipe.given_to(sample.points[0], Scenario())
        try:
            with _filling(folder):
                return build_once(
                    folder, Execution(self.recipe, given, folder, room=self._room).build
                )
        except (OSError, InputError, UnicodeError) as error:
            return Failure("input or output files", str(error))

    def evaluate(self, sample: Sample) -> Outcome:
        caps = [inf] * len(sample) if sample.caps is None else sample.caps.tolist()
        attempts = list(self.attempts(sample))
        followers = [
            Follower(self.stepping, sample, row) if self.stepping else None
            for row in range(len(sample))
        ]
        outcome = Outcome.of(sample, map(Execution.run, attempts, caps, followers))
        for evaluation, attempt, follower in zip(
            outcome.evaluations(sample), attempts, followers, strict=True
        ):
            evaluation.is_stopped = attempt.is_stopped
            if follower:
                follower.mark(evaluation, reports_its_result=True)
        return outcome

    def attempts(self, sample: Sample) -> Iterator["Execution"]:
        recipe = self.recipe
        numbers = [None] * len(sample) if sample.numbers is None else sample.numbers.tolist()
        for point, scenario, number in zip(sample.points, sample.scenarios(), numbers, strict=True):
            workdir = None if number is None else workdir_at(self.work_root, number)
            built = build_folder(self.work_root, point, self.stamp) if recipe.build else None
            given = recipe.given_to(point, scenario)
            yield Execution(recipe, given, workdir, self.timeout, self.timing, built, self._room)


class Execution:
    """Runs the commands for one point, in its work folder if it has one."""

    def __init__(
        self,
        recipe: Recipe,
        given: dict[str, Any],
        workdir: Path | None,
        timeout: float | None = None,
        timing: Timekeeping | None = None,
        built: Path | None = None,
        room: Room | None = None,
    ) -> None:
        """Prepare to run the recipe's commands with the values in `given`.

        If the folder `built` is given, the work folder starts as a copy of that folder.
        """
        self._timing = timing or Timekeeping()
        self._built = built
        self._room = room or Room([])
        self._stopwatch = Stopwatch(counts_this_process=False)
        self.is_stopped = False
        self._steps: StepLines | None = None
        self._timer = PatternTimer(timeout)
        self._recipe = recipe
        self.given = given
        self.workdir = workdir
        self._values = {"workdir": str(workdir), **recipe.placeholders_for(given)}
        if "slave" not in recipe.codec.coders:
            self._values["slave"] = slave_number()
        #: Where the commands run.
        self.folder = workdir if workdir and recipe.runs_in_workdir else recipe.folder
        self._printed: list[tuple[list[str], Scanner, Scanner]] = []

    def command_lines(self) -> list[list[str]]:
        return list(self.lines(self._recipe.all_commands))

    def lines(self, commands: list[list[Text]]) -> Iterator[list[str]]:
        return self._recipe.lines_for(commands, self._values, self.workdir)

    def build(self) -> Failure | None:
        self._room.begin()
        self.fill_workdir()
        for arguments in self.lines(self._recipe.build):
            if failure := self._run_one(arguments, [0]):
                self._room.check_failure(self._complaints(failure), self.workdir)
                return failure if failure.cause == TRY_AGAIN else Failure("build", failure.detail)
        self._room.check_success(self._complaints(), self.workdir, ())
        return None

    def run(self, cap: float = inf, follower: Follower | None = None) -> Outputs | Failure:
        """Run the commands, and return their outputs or their failure.

        Raise `StorageError` if full or broken storage may have caused the result.
        """
        self._room.begin()
        files: list[Path] = []
        try:
            if not self._recipe.has_surroundings:  # A supervisor fills the folder before the setup.
                self.fill_workdir()
            stale = self._signatures_of_output_files()
            result = self._run_commands(cap, follower)
            files = [path for path in self._output_paths() if stale.get(path) != _signature(path)]
            if result is None:
                result = self._outputs(stale)
        except (OSError, InputError, UnicodeError) as error:
            if isinstance(error, OSError) and error.errno in (errno.EIO, errno.ESTALE):
                raise StorageError(f"cannot read in {self.folder}: {error.strerror}") from error
            result = Failure("input or output files", str(error))
        if isinstance(result, Failure):
            self._room.check_failure(self._complaints(result), self.workdir, files)
        elif self.is_stopped or all(name in result for name in self._recipe.named_outputs):
            self._room.check_success(self._complaints(), self.workdir, files)
        else:
            self._room.check_failure(self._complaints(), self.workdir, files)
        log = [
            f"$ {shlex.join(arguments)}\n{decode(output.tail)}{decode(errors.tail)}"
            for arguments, output, errors in self._printed
        ]
        self._label_workdir(log, removes_if_empty=not self._recipe.has_surroundings)
        return result

    def label_after_teardown(self, setup_log: list[str], teardown_log: list[str]) -> None:
        """Put what the setup and the teardown have printed around the log of the commands."""
        log = []
        with suppress(OSError):
            log = [(self.workdir / LOG_FILE).read_text("utf-8", "replace")] if self.workdir else []
        self._label_workdir([*setup_log, *log, *teardown_log], removes_if_empty=True)

    def _run_commands(self, cap: float, follower: Follower | None) -> Outputs | Failure | None:
        """Run the commands. Return None if all have succeeded, and their outputs can be read."""
        self._steps = StepLines(follower, self._recipe.rules, self._timer) if follower else None
        commands, codes = self._recipe.commands, self._recipe.success_codes
        for number, arguments in enumerate(self.lines(commands), 1):
            # Exit code 0 is a success for every command but the last, even if `success_codes` omits
            # it. The earlier commands usually just prepare for the last, and exit with the usual 0.
            if failure := self._run_one(arguments, [*codes, *[0] * (number < len(commands))], cap):
                return failure
            if self.is_stopped:
                times, clock = self._stopwatch.times(), str(self._timing.clock)
                return times if follower else times | {clock: max(times[clock], cap)}
        return None

    def _complaints(self, failure: Failure | None = None) -> str:
        """Return what the commands have said of errors. After a failure, that is all they said."""
        streams = [errors for _, _, errors in self._printed]
        streams += [output for _, output, _ in self._printed if failure]
        return "\n".join([failure.detail if failure else "", *(decode(s.tail) for s in streams)])

    def fill_workdir(self) -> None:
        if self.workdir is None:
            return
        with _filling(self.workdir):
            if self.workdir.exists():  # An interrupted evaluation has left the folder behind.
                shutil.rmtree(self.workdir)
            if self._built is None:
                self.workdir.mkdir(parents=True)
                self.write_inputs()
                return
            shutil.copytree(self._built, self.workdir, symlinks=True)
            own = {"workdir", "slave", *self._recipe.of_a_trial}
            for template in self._recipe.templates:
                if any(placeholder.name in own for placeholder in template.text.placeholders):
                    template.write(self.workdir, self._values)

    def write_inputs(self) -> None:
        assert self.workdir is not None
        for name in self._recipe.files:
            inputs.copy_file(name, self._recipe.folder, self.workdir)
        for template in self._recipe.templates:
            template.write(self.workdir, self._values)

    def _run_one(
        self, arguments: list[str], successes: list[int], cap: float = inf
    ) -> Failure | None:
        patterns = output_rules.patterns_for(None, self._recipe.rules)
        output = Scanner(patterns, self._recipe.wanted_outputs, self._timer)
        errors = Scanner(patterns, (), self._timer)
        self._printed.append((arguments, output, errors))
        clock = self._timing.clock
        left = cap - self._stopwatch.times()[clock] if clock else inf
        try:
            given = json.dumps(self.given)
            with self._stopwatch:
                status = programs.run_program(
                    arguments,
                    given,
                    self.folder,
                    (output, errors),
                    self._room,
                    clock,
                    left,
                    self._steps,
                )
        except (OSError, ValueError) as error:
            return Failure(
                "cannot start", programs.why_it_did_not_start(arguments[0], self.folder, error)
            )
        self.is_stopped = status is None
        if status is None or status in successes:
            return self._timer.failure
        is_alone = len(self._recipe.commands) == 1 and not self._recipe.build
        who = "the command" if is_alone else arguments[0]
        last_words = _end_of(errors) or _end_of(output)
        hint = programs.why_it_cannot_run(arguments[0], self.folder)
        hint = hint or programs.line_end_hint(arguments, self.folder)
        if status in _OF_SAT_SOLVERS:
            hint = hint or "If that is a success, list it under success_codes."
        cause = f"exit status {status}" if status >= 0 else f"signal {-status}"
        if status in self._recipe.try_again_codes:
            cause, hint = TRY_AGAIN, ""
        return Failure(cause, f"{who} {describe_exit(status)}\n{last_words}\n{hint}".strip())

    def _outputs(self, stale: dict[Path, Any]) -> Outputs | Failure:
        """Collect the outputs. Later commands win, and [outputs] rules override the defaults."""
        printed: Outputs = {}
        found: Outputs = {}
        for _, output, errors in self._printed:
            as_json = output.json_object()
            if isinstance(as_json, Failure):
                return as_json
            printed |= output.assigned | (as_json or {})
            found |= errors.matched | output.matched
        for file in self._recipe.output_files:
            for path in self._places_of(file):
                if path.is_file() and stale.get(path) != _signature(path):
                    found |= output_rules.read_file(path, file, self._recipe.rules, self._timer)
                    break
        if self._timer.failure:
            return self._timer.failure
        speakers = [each for each in self._printed if each[1].last_line] or self._printed
        _, output, errors = speakers[-1]
        bare = read_number(output.tail)
        if not isinstance(bare, Failure):
            printed |= bare
        outputs = {name: value for name, value in printed.items() if name not in self._recipe.rules}
        outputs = self._timing.added_to(outputs | found, self._stopwatch.times())
        if isinstance(bare, Failure) and self._has_failed(bare, outputs, output):
            return _explained(self._with_cure(bare, output), outputs, errors)
        return outputs_from(outputs)

    def _with_cure(self, bare: Failure, output: Scanner) -> Failure:
        """Reword the failure for a config that names outputs, where a bare number is no help."""
        names = self._recipe.named_outputs
        if bare.cause != UNREADABLE or names in ([], [VALUE]):
            return bare
        # A pattern looks in standard output first, and the last match counts.
        streams = [*(each[2] for each in self._printed), *(each[1] for each in self._printed)]
        printed = "\n".join(cleaned(decode(stream.tail)) for stream in streams)
        failure = read_number(output.tail, how_to_give(names, printed))
        assert isinstance(failure, Failure)
        return failure

    def _has_failed(self, bare: Failure, outputs: Outputs, output: Scanner) -> bool:
        """Tell whether a last line that is not a number makes the evaluation fail."""
        if bare.cause != UNREADABLE:  # It is NaN or infinite.
            return self._recipe.needs_value or not outputs
        if self._recipe.rules or output.ends_in_an_assignment or output.json_object() is not None:
            return False
        return VALUE not in outputs and (self._recipe.needs_value or not outputs)

    def _places_of(self, file: str) -> list[Path]:
        path = self._recipe.output_files[file].filled(self._values)
        return [folder / path for folder in (self.workdir, self.folder) if folder]

    def _output_paths(self) -> list[Path]:
        files = self._recipe.output_files
        return [path for file in files for path in self._places_of(file) if path.is_file()]

    def _signatures_of_output_files(self) -> dict[Path, Any]:
        """Note the output files' state, so that one left by an earlier evaluation is not read."""
        paths = self._output_paths()
        if any(time.time() - path.stat().st_ctime < _FILE_TIME_SECONDS for path in paths):
            time.sleep(_FILE_TIME_SECONDS)
        return {path: _signature(path) for path in paths}

    def _label_workdir(self, log: list[str], removes_if_empty: bool) -> None:
        if self.workdir is None:
            return
        # The program may have removed or locked its folder.
        with suppress(OSError), _filling(self.workdir, but_for=NO_PERMISSION):
            if not any(self.workdir.iterdir()):
                if removes_if_empty:
                    self.workdir.rmdir()
                return
            (self.workdir / POINT_FILE).write_text(json.dumps(self.given) + "\n", "utf-8")
            if self._recipe.runs_in_workdir:
                (self.workdir / LOG_FILE).write_text("\n".join(log), "utf-8", "replace")


@contextmanager
def _filling(folder: Path, but_for: tuple[int, ...] = ()) -> Iterator[None]:
    """Raise `StorageError` for trouble with storage. Other errors may be the point's doing."""
    try:
        yield
    except OSError as error:
        if (number := storage_errno(error)) is None or number in but_for:
            raise
        if number not in NO_PERMISSION:
            raise StorageError(f"cannot write to {folder}: {os.strerror(number)}") from error
        # It may as well be an input that cannot be read, so the file is named.
        first = error.args[0][0][2] if isinstance(error.args[0], list) else str(error)
        raise StorageError(f"cannot fill {folder}: {first.partition('] ')[2]}") from error


def _signature(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_ctime_ns


def _end_of(stream: Scanner) -> str:
    return decode(stream.tail).strip()[-_SHOWN_CHARACTERS:]


def _explained(failure: Failure, outputs: Outputs, errors: Scanner) -> Failure:
    detail = failure.detail
    if outputs:
        detail += f", or name an output as the `objective`: {', '.join(list(outputs)[:50])}"
    if complaints := _end_of(errors):
        detail += f"\nOn standard error:\n{complaints}"
    return Failure(failure.cause, detail)
