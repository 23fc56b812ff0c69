"""The types of options, and how they are grouped."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
from click import option

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)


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


def group(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for add in reversed(options):
            command = add(command)
        return command

    return decorate


def choice(flag: str, choices: str, text: str, **more: Any) -> Callable[[Any], Any]:
    return option(flag, type=click.Choice(choices.split()), help=text, **more)


def duration(flag: str, text: str) -> Callable[[Any], Any]:
    return option(flag, metavar="TIME", help=text)
