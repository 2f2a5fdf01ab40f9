"""The text of --help. Typer's own shows types, as <bool> and {RUN}, that nobody should type."""

import inspect
import textwrap
from typing import Any

from typer.core import TyperCommand, TyperGroup


def _is_an_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _as_typed(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if _is_an_argument(parameter):
        return value
    flags = ", ".join([*sorted(parameter.opts, key=len), *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {value}"


def _usage(parameters: list[Any]) -> list[str]:
    arguments = filter(_is_an_argument, parameters)
    return [_as_typed(each) if each.required else f"[{_as_typed(each)}]" for each in arguments]


def _write(formatter: Any, usage: str, text: str | None, lists: dict[str, list[Any]]) -> None:
    formatter.write(f"Usage: {usage}\n")
    for paragraph in inspect.cleandoc(text or "").split("\n\n"):
        formatter.write(f"\n{textwrap.fill(paragraph, formatter.width, break_on_hyphens=False)}\n")
    for title, rows in lists.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows)


def _rows(parameters: list[Any], of_arguments: bool) -> list[tuple[str, str]]:
    shown = (each for each in parameters if _is_an_argument(each) == of_arguments)
    return [(_as_typed(each), each.help or "") for each in shown if not each.hidden]


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *_usage(self.get_params(ctx))]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        usage = " ".join([ctx.command_path, *self.collect_usage_pieces(ctx)])
        lists = {"Arguments": _rows(parameters, True), "Options": _rows(parameters, False)}
        _write(formatter, usage, self.help, lists)


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        commands = [
            (name, " ".join((command.help or "").partition("\n\n")[0].split()))
            for name, command in self.commands.items()
        ]
        lists = {"Commands": commands, "Options": _rows(self.get_params(ctx), False)}
        _write(formatter, f"{ctx.command_path} COMMAND [OPTIONS]", self.help, lists)
