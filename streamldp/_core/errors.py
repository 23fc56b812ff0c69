"""The one exception that users are meant to see, in the words of the front end that they use."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_on_command_line = ContextVar("on_command_line", default=False)

# A quoted command is matched first, so that its flags stay flags.
_FLAG = re.compile(
    r"`[^`]*`|(?<![\w-])--([a-z][a-z-]*)"
    r"(?: (LO HI|-?\d[\d.,]*\d|\d|"
    r"point|comma|dmy|mdy|log|cells|laplace|gl|random|ms|excel|local|first)(?!\w))?"
)
_RENAMED = {
    "share": "shares=",
    "threshold": "thresholds=",
    "objective": "objectives=",
    "no-borrow": "borrow=False",
}


class StreamLDPError(ValueError):
    """Bad input or settings. The message names the cause and the remedy, and never a value.

    >>> import streamldp
    >>> try:
    ...     streamldp.estimate([1.5], alpha=1, range=(0, 10), window="1d")
    ... except streamldp.StreamLDPError as error:
    ...     print(error)
    Windows need event times. Name their column with time=.
    """


def names_arguments(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For Python's entry points: messages are written with flags, and this makes them arguments."""

    @wraps(function)
    def translated(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with arguments_named():
            return function(*args, **kwargs)

    return translated


@contextmanager
def arguments_named(wanted: bool = True) -> Iterator[None]:
    try:
        yield
    except StreamLDPError as error:
        if wanted and not _on_command_line.get():
            error.args = (with_arguments(str(error)),)
        raise


@contextmanager
def flags_kept() -> Iterator[None]:
    """For the command, which calls some of Python's entry points."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def with_arguments(message: str) -> str:
    return _FLAG.sub(_as_argument, message)


def _as_argument(match: re.Match[str]) -> str:
    flag, example = match.groups("")
    if not flag:
        return match[0]
    if example == "LO HI" or "," in example:
        example = f"({', '.join(re.split('[ ,]', example))})"
    elif example.isalpha():
        example = f'"{example}"'
    return _RENAMED.get(flag, flag.replace("-", "_") + "=") + example
