"""A user's program as an objective. It never goes through a shell."""

import json
import os
import re
import selectors
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import IO, Any

from bpbopt.checks import path_text
from bpbopt.errors import InputError
from bpbopt.objectives.base import Objective
from bpbopt.objectives.command.last_line import decode, read_number
from bpbopt.objectives.command.programs import (
    line_end_hint,
    why_it_cannot_run,
    why_it_did_not_start,
)
from bpbopt.problem.codec import Codec
from bpbopt.problem.evaluation import Failure, Outcome, Outputs
from bpbopt.slaves.child import describe_exit
from bpbopt.spaces.samples import Sample

_KEPT_BYTES = 65_536
_SHOWN_CHARACTERS = 1500


def command_arguments(key: str, value: Any) -> list[str]:
    if not isinstance(value, list) or not value:
        example = '["./simulate", "--n", "{n}"]'
        raise InputError(f"{key} must be a list, one string an argument: {example}", key)
    if any(isinstance(item, list | dict) for item in value):
        raise InputError("each argument must be a string", key)
    arguments = [item if isinstance(item, str) else str(item).lower() for item in value]
    return [path_text(key, arguments[0]), *arguments[1:]]


@dataclass
class CommandObjective(Objective):
    arguments: list[str]
    folder: Path
    codec: Codec
    #: Where each evaluation's {workdir} is made.
    work_root: Path

    def check(self, noisy: bool) -> tuple[str, ...]:
        """Refuse a program that cannot start, and a misspelt placeholder. Returns notes."""
        program = self.arguments[0]
        if "{" not in program and (reason := why_it_cannot_run(program, self.folder)):
            raise InputError(reason)
        if "workdir" in self.codec.coders and "{workdir}" in "".join(self.arguments):
            raise InputError("{workdir} is the evaluation's folder: rename the variable workdir")
        known = [*self.codec.coders, "workdir", *(["seed"] if noisy else [])]
        by_lower_case = {name.lower(): name for name in known}
        notes = []
        for argument in self.arguments:
            for name in re.findall(r"(?<![{$])\{(\s*\w+\s*)\}", argument):
                if name in known:
                    continue
                close = get_close_matches(name.strip().lower(), by_lower_case, 1, cutoff=0.75)
                hint = f". Did you mean {{{by_lower_case[close[0]]}}}?" if close else ""
                hint = ". It needs noisy = true" if name == "seed" else hint
                is_typo = name == name.strip() and get_close_matches(name.lower(), known, 1, 0.75)
                # Other braces may be the program's own, as in an awk script.
                if is_typo or re.fullmatch(r"([-\w]+=)?\{\w+\}", argument):
                    raise InputError(f"{{{name}}} in the command is not a variable{hint}")
                if hint:
                    notes.append(f"{{{name}}} in the command is passed as it is{hint}")
        return tuple(notes)

    def evaluate(self, sample: Sample) -> Outcome:
        rows = zip(map(self.codec.plain, sample.points), sample.seed_list(), strict=True)
        return Outcome.of(sample, [self._run(x, seed) for x, seed in rows])

    def _run(self, x: dict[str, Any], seed: int | None) -> Outputs | Failure:
        given = x if seed is None else x | {"seed": seed}
        texts = {name: _as_argument(value) for name, value in given.items()}
        workdir = None
        try:
            if any("{workdir}" in argument for argument in self.arguments):
                self.work_root.mkdir(exist_ok=True)
                workdir = texts["workdir"] = tempfile.mkdtemp(prefix="", dir=self.work_root)
            arguments = [_fill(argument, texts) for argument in self.arguments]
            status, output, errors = _capture(arguments, json.dumps(given), self.folder)
        except (OSError, ValueError) as error:
            program = _fill(self.arguments[0], texts)
            return Failure("cannot start", why_it_did_not_start(program, self.folder, error))
        finally:
            if workdir:
                _label_or_remove(Path(workdir), given)
        if status:
            last_words = (decode(errors).strip() or decode(output).strip())[-_SHOWN_CHARACTERS:]
            cause = f"exit status {status}" if status > 0 else f"signal {-status}"
            hint = why_it_cannot_run(arguments[0], self.folder) or line_end_hint(
                arguments, self.folder
            )
            return Failure(
                cause, f"the command {describe_exit(status)}\n{last_words}\n{hint}".strip()
            )
        result = read_number(output)
        if isinstance(result, Failure) and (complaints := decode(errors).strip()):
            detail = f"{result.detail}\nOn standard error:\n{complaints[-_SHOWN_CHARACTERS:]}"
            return Failure(result.cause, detail)
        return result


def _as_argument(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_as_argument, value))
    return value if isinstance(value, str) else json.dumps(value)


def _fill(argument: str, texts: dict[str, str]) -> str:
    """In one pass, so that braces in a label stay as they are. {{name}} gives {name}."""
    return re.sub(
        r"\{(\{\w+\})\}|\{([^{}]+)\}",
        lambda match: match[1] or texts.get(match[2], match[0]),
        argument,
    )


def _label_or_remove(workdir: Path, given: dict[str, Any]) -> None:
    with suppress(OSError):
        if any(workdir.iterdir()):
            (workdir / "bpbopt-point.json").write_text(json.dumps(given) + "\n", "utf-8")
        else:
            workdir.rmdir()


def _capture(arguments: list[str], given: str, folder: Path) -> tuple[int, bytes, bytes]:
    """The exit status and the ends of both outputs, however much the program prints."""
    with tempfile.TemporaryFile() as stdin:  # A pipe would block if the program never reads it.
        stdin.write(given.encode() + b"\n")
        stdin.seek(0)
        with subprocess.Popen(
            arguments, cwd=folder, stdin=stdin, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        ) as process:
            assert process.stdout and process.stderr
            output, errors = _tails(process, [process.stdout, process.stderr])
            return process.wait(), output, errors


def _tails(process: subprocess.Popen[bytes], pipes: list[IO[bytes]]) -> list[bytes]:
    tails = {pipe.fileno(): b"" for pipe in pipes}
    # A background child may hold the pipes open, so after the exit read only what they can hold.
    reads_after_exit = 32
    with selectors.DefaultSelector() as selector:
        for descriptor in tails:
            selector.register(descriptor, selectors.EVENT_READ)
        while selector.get_map() and reads_after_exit:
            exited = process.poll() is not None
            reads_after_exit -= exited
            for key, _ in selector.select(0 if exited else 0.1):
                if data := os.read(key.fd, _KEPT_BYTES):
                    tails[key.fd] = (tails[key.fd] + data)[-_KEPT_BYTES:]
                else:
                    selector.unregister(key.fd)
    return list(tails.values())
