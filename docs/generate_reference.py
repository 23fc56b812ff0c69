"""Writes reference.md from the commands' options and the public docstrings: `make reference`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import click

import streamldp
from streamldp import beam, theory
from streamldp._cli.commands import cli

PAGE = Path(__file__).with_name("reference.md")

_INTRODUCTION = """\
# Reference

Every [command](#commands) and option, the [Python API](#streamldp), the
[Beam transforms](#streamldpbeam) and [the paper's bounds](#streamldptheory). The JavaScript
client's reference is its [type declarations](../clients/javascript/index.d.ts). This page is
generated from the code by `make reference`."""


def reference() -> str:
    blocks = [_INTRODUCTION, "## Commands"]
    first_listed: dict[tuple[str, str], str] = {}
    # `run` comes first, since the others share most of its options.
    for name in sorted(cli.commands, key=lambda name: (name != "run", name)):
        blocks += _command(name, cli.commands[name], first_listed)
    for module in (streamldp, beam, theory):
        blocks += _module(module)
    return "\n\n".join(blocks) + "\n"


def _command(
    name: str, command: click.Command, first_listed: dict[tuple[str, str], str]
) -> Iterator[str]:
    """An option is described under the first command that has it, and only named after that."""
    context = click.Context(command, info_name=name)
    yield f"### `streamldp {name}`"
    yield f"    streamldp {name} {' '.join(command.collect_usage_pieces(context))}"
    yield from _prose((command.help or "").replace("\b\n", ""))
    rows: list[str] = []
    shared: dict[str, list[str]] = {}
    for parameter in command.params:
        if isinstance(parameter, click.Option) and (record := parameter.get_help_record(context)):
            home = first_listed.setdefault(record, name)
            if home == name:
                usage, text = (cell.replace("|", r"\|") for cell in record)
                rows.append(f"| `{usage}` | {' '.join(_plain(text).split())} |")
            else:
                shared.setdefault(home, []).append(f"`{parameter.opts[0]}`")
    if rows:
        yield "\n".join(["| Option | Meaning |", "| --- | --- |", *rows])
    for home, flags in shared.items():
        text = f"As for [`{home}`](#streamldp-{home}): {', '.join(flags)}."
        yield textwrap.fill(text, 100, break_on_hyphens=False)


def _module(module: ModuleType) -> Iterator[str]:
    yield f"## `{module.__name__}`"
    yield from _prose(module.__doc__ or "")
    for name in module.__all__:
        thing = getattr(module, name)
        yield from _entry("###", name, thing)
        if inspect.isclass(thing):
            for member, value in vars(thing).items():
                is_described = inspect.isroutine(value) or isinstance(value, property)
                if not member.startswith("_") and is_described and value.__doc__:
                    yield from _entry("####", f"{name}.{member}", getattr(thing, member))


def _entry(level: str, name: str, thing: Any) -> Iterator[str]:
    yield f"{level} `{name}`"
    if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        parameters = [
            parameter.replace(annotation=parameter.empty)
            for parameter in inspect.signature(thing).parameters.values()
            if parameter.name != "self"
        ]
        call = f"{name}{inspect.Signature(parameters)}"
        yield textwrap.fill(call, 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
    yield from _prose(thing.__doc__ or "")


def _prose(docstring: str) -> Iterator[str]:
    """A docstring's paragraphs, with examples fenced and sections such as Args as lists."""
    for paragraph in filter(None, inspect.cleandoc(docstring).split("\n\n")):
        title, _, rest = paragraph.partition("\n")
        if paragraph.lstrip().startswith(">>>"):
            yield f"```pycon\n{textwrap.dedent(paragraph)}\n```"
        elif paragraph.startswith(" " * 4):
            yield paragraph
        elif re.fullmatch(r"\w+:", title) and rest.lstrip().startswith(">>>"):
            yield f"```pycon\n{textwrap.dedent(rest)}\n```"
        elif re.fullmatch(r"\w+:", title):
            items = re.sub(r"^\S(?:[\w, *]|,\n)*(?=:)", _item, textwrap.dedent(rest), flags=re.M)
            yield f"{title}\n\n{_plain(items)}"
        else:
            yield _plain(paragraph)


def _item(names: re.Match[str]) -> str:
    """The names may run over several lines."""
    return f"- `{' '.join(names[0].split())}`"


def _plain(text: str) -> str:
    """Outside code, a < must not start a tag."""
    return re.sub(r"(`[^`]*`)|<(?=\w)", lambda found: found[1] or r"\<", text)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
