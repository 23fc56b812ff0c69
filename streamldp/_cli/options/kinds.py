"""The types of options, and how they are grouped."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
from click import option

from streamldp._core.errors import StreamLDPError

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)


class OutputFile(click.Path):
    def __init__(self) -> None:
        super().__init__(path_type=Path)

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        path = Path(value)
        if path.is_file() and re.fullmatch(
            r"summaries(-\d+)?\.jsonl|.*\.sqlite", path.resolve().name
        ):
            raise StreamLDPError(
                f"{path} holds sums that may exist nowhere else. Choose another file."
            )
        return path


class Numbers(click.ParamType):
    name = "N,N,..."

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float, ...]:
        try:
            return tuple(float(part) for part in value.split(","))
        except ValueError:
            self.fail("give numbers with commas between them, as in 0.5,0.95", param, ctx)


class Count(click.ParamType):
    name = "N"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        count = click.FLOAT.convert(value, param, ctx)
        if not (count.is_integer() and count >= 1):
            self.fail("give a whole number above 0, such as 50000 or 1e6", param, ctx)
        return int(count)


class SectionedCommand(click.Command):
    """Its help shows the options named in `first`, and then the others by their groups' titles."""

    def __init__(self, *args: Any, first: str = "", **kwargs: Any):
        super().__init__(*args, **kwargs)
        self._first = first.split()

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = {each.opts[0]: each for each in self.get_params(ctx) if each.opts[0][0] == "-"}
        sections = {"Options": [options.pop(flag) for flag in self._first]}
        for each in options.values():
            sections.setdefault(getattr(each, "title", "Options"), []).append(each)
        for title, members in sections.items():
            if rows := [row for each in members if (row := each.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(rows)


def group(*options: Callable[[Any], Any], title: str | None = None) -> Callable[[Command], Command]:
    """Several options as one decorator. A `SectionedCommand` lists them under `title`."""

    def decorate(command: Any) -> Any:
        earlier = len(getattr(command, "__click_params__", ()))
        for add in reversed(options):
            command = add(command)
        for added in command.__click_params__[earlier:] if title else ():
            added.title = title
        return command

    return decorate


def choice(flag: str, choices: str, text: str, **more: Any) -> Callable[[Any], Any]:
    return option(flag, type=click.Choice(choices.split()), help=text, **more)


def duration(flag: str, text: str) -> Callable[[Any], Any]:
    return option(flag, metavar="TIME", help=text)
