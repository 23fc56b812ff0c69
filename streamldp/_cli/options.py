"""Groups of options that commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
from click import option

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)


class _Numbers(click.ParamType):
    name = "N,N,..."

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float, ...]:
        try:
            return tuple(float(part) for part in value.split(","))
        except ValueError:
            self.fail("give numbers with commas between them, as in 0.5,0.95", param, ctx)


class _Count(click.ParamType):
    name = "N"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        count = click.FLOAT.convert(value, param, ctx)
        if not (count.is_integer() and count >= 1):
            self.fail("give a whole number above 0, such as 50000 or 1e6", param, ctx)
        return int(count)


def _group(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for add in reversed(options):
            command = add(command)
        return command

    return decorate


def _choice(flag: str, choices: str, text: str, **more: Any) -> Callable[[Any], Any]:
    return option(flag, type=click.Choice(choices.split()), help=text, **more)


def _duration(flag: str, text: str) -> Callable[[Any], Any]:
    return option(flag, metavar="TIME", help=text)


inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)

columns = _group(
    option("--value", metavar="COL", required=True, help="The sensitive number."),
    option("--time", metavar="COL", help="The event time. Without it the input is one window."),
    option("--key", metavar="COL", help="Estimate each value of this public column apart."),
    option("--user", metavar="COL", help="The person, to cap their rows. Never written out."),
    option("--max-per-user", type=_Count(), help="Rows per person and window.  [default: 1]"),
)

alpha = option(
    "--alpha",
    "--epsilon",
    "alpha",
    type=float,
    help="Privacy loss per event. Less is more private.",
)
at = option("--at", type=_Numbers(), help="Points to estimate at.  [default: an even grid]")

design = _group(
    alpha,
    option("--range", nargs=2, type=float, metavar="LO HI", help="Public bounds.  [default: 0 1]"),
    _choice("--scale", "linear log", "log suits skewed values.  [default: linear]"),
    option("--resolution", type=float, help="The step to which the values are rounded."),
    option("--expected-n", type=_Count(), help="Rows per window and key.  [default: 100000]"),
    _choice("--mechanism", "cells laplace", "laplace is the paper's.  [default: cells]"),
    _choice("--kernel", "epanechnikov box triangular gaussian order4", "laplace: the kernel."),
    _choice("--basis", "trigonometric cosine haar", "laplace: a basis in place of a kernel."),
    option("--tunings", type=_Numbers(), help="laplace: the bandwidths or dimensions to try."),
    option("--paper", is_flag=True, default=None, help="laplace: the paper to the letter."),
)


def protocol_file(required: bool) -> Callable[[Any], Any]:
    text = "A protocol that `plan --save` wrote."
    return option("--protocol", type=PATH, metavar="FILE", required=required, help=text)


timezone = option(
    "--timezone",
    default="UTC",
    metavar="ZONE",
    help="For calendar windows and times without an offset.  [default: UTC]",
)


def windows(default: str) -> Callable[[Command], Command]:
    return _group(
        _duration("--window", f"Such as 10s, 1h, 1d, 1w or 1mo.  [default: {default}]"),
        _duration("--slide", "Start a window this often, so that they overlap."),
        timezone,
        option("--max-keys", type=_Count(), help="Keys held at once.  [default: 10000]"),
        option("--max-windows", type=_Count(), help="Open windows, all keys.  [default: 100000]"),
    )


query = _group(
    at,
    option("--quantiles", type=_Numbers(), help="[default: 0.05,0.25,0.5,0.75,0.95]"),
    option(
        "--share",
        nargs=2,
        type=float,
        multiple=True,
        metavar="LO HI",
        help="Estimate the share of values in an interval. Repeatable.",
    ),
    _choice("--estimator", "smooth gl", "gl is the paper's rule.  [default: smooth for cells]"),
    option("--cumulative", is_flag=True, help="Report running totals since the first window."),
    option("--explain", is_flag=True, help="Show the candidates that gl chose from."),
)

input_format = _choice("--input-format", "csv jsonl parquet", "[default: from the content]")

spelling = _group(
    input_format,
    option("--encoding", metavar="NAME", help="Such as cp1252.  [default: from the content]"),
    option("--delimiter", metavar="CHAR", help="[default: from the content]"),
    _choice("--decimal", "point comma", "Settles numbers like 1,234."),
    _choice("--date-order", "dmy mdy", "Settles dates like 01/03/2026."),
    option("--time-format", metavar="FORMAT", help="A strptime pattern, s, ms, us, ns or excel."),
)

live = _group(
    option("--follow", is_flag=True, help="Keep reading files as they grow or rotate."),
    option(
        "--state", type=PATH, metavar="DIR", help="Live: checkpoint here, and resume from here."
    ),
    _duration("--every", "Live: report open windows this often, as not final."),
    _duration("--lateness", "Live: how far out of order rows may be.  [default: 5s]"),
    _duration("--idle", "Live: stop waiting for a source this quiet.  [default: 30s]"),
    option("--kafka-config", type=PATH, metavar="FILE", help="librdkafka name=value settings."),
)

output_format = _choice("--format", "table jsonl", "[default: table]", default="table")

output = _group(
    output_format,
    option("--out", type=PATH, metavar="DIR", help="Keep estimates, sums and a page here."),
)

plan = _group(
    option("--error", type=float, help="The relative error to reach, such as 0.1."),
    option("--granularity", metavar="TIME", help="Round report times down to this.  [default: 1m]"),
    option(
        "--save", type=PATH, metavar="FILE", help="Write the protocol, for devices and collector."
    ),
)
