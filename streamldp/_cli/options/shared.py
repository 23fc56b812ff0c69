"""Groups of options that commands share."""

from collections.abc import Callable
from typing import Any

import click
from click import option

from streamldp._cli.options.kinds import PATH, Command, Count, Numbers, choice, duration, group

inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)

alpha = option(
    "--alpha",
    "--epsilon",
    "alpha",
    type=float,
    help="Privacy loss per event. Less is more private.",
)
at = option("--at", type=Numbers(), help="Points to estimate at.  [default: an even grid]")

design = group(
    alpha,
    option("--range", nargs=2, type=float, metavar="LO HI", help="Public bounds.  [default: 0 1]"),
    choice("--scale", "linear log", "log suits skewed values.  [default: linear]"),
    option("--resolution", type=float, help="The step to which the values are rounded."),
    option("--expected-n", type=Count(), help="Rows per window and key.  [default: 100000]"),
    choice("--mechanism", "cells laplace", "laplace is the paper's.  [default: cells]"),
    choice("--kernel", "epanechnikov box triangular gaussian order4", "laplace: the kernel."),
    choice("--basis", "trigonometric cosine haar", "laplace: a basis in place of a kernel."),
    option("--tunings", type=Numbers(), help="laplace: the bandwidths or dimensions to try."),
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


def windows(default: str, keys: int = 10_000) -> Callable[[Command], Command]:
    return group(
        duration("--window", f"Such as 10s, 1h, 1d, 1w or 1mo.  [default: {default}]"),
        duration("--slide", "Start a window this often, so that they overlap."),
        timezone,
        option("--keys", metavar="A,B,...", help="The only keys to accept.  [default: any]"),
        option("--max-keys", type=Count(), help=f"Keys held at once.  [default: {keys}]"),
        option("--max-windows", type=Count(), help="Open windows, all keys.  [default: 100000]"),
    )


measures = group(
    at,
    option("--points", type=int, metavar="N", help="Points on the grid, or 0.  [default: 257]"),
    option("--quantiles", type=Numbers(), help="[default: 0.05,0.25,0.5,0.75,0.95]"),
    option(
        "--share",
        nargs=2,
        type=float,
        multiple=True,
        metavar="LO HI",
        help="Estimate the share of values in an interval. Repeatable.",
    ),
)

query = group(
    measures,
    choice("--estimator", "smooth gl", "gl is the paper's rule.  [default: smooth for cells]"),
    option("--cumulative", is_flag=True, help="Report running totals since the first window."),
    option("--no-borrow", is_flag=True, help="Estimate each window and key from its own rows."),
    option("--min-n", type=Count(), help="Withhold the estimates of groups with fewer rows."),
    option("--explain", is_flag=True, help="Show the candidates that gl chose from."),
)

live = group(
    option("--follow", is_flag=True, help="Keep reading files as they grow or rotate."),
    option(
        "--state", type=PATH, metavar="DIR", help="Live: checkpoint here, and resume from here."
    ),
    duration("--every", "Live: report open windows this often, as not final."),
    duration("--lateness", "Live: how far out of order rows may be.  [default: 5s]"),
    duration("--idle", "Live: stop waiting for a source this quiet.  [default: 30s]"),
    option("--kafka-config", type=PATH, metavar="FILE", help="librdkafka name=value settings."),
)

output_format = choice("--format", "table jsonl", "[default: table]", default="table")

output = group(
    output_format,
    option("--out", type=PATH, metavar="DIR", help="Keep estimates, sums and a page here."),
)

people = group(
    option("--user", metavar="COL", help="The person, to cap their rows. Never written out."),
    option("--max-per-user", type=Count(), help="Rows per person and window.  [default: 1]"),
    choice("--pick", "first random", "Which of a person's rows count.  [default: first]"),
)

roll_up = group(
    duration("--window", "Add the saved windows up into windows of this length, or all."),
    option("--total", is_flag=True, help="Add all keys up into one series."),
)

sides = group(
    option("--key", multiple=True, help="Give two keys to compare, or one to keep to."),
    option(
        "--period",
        nargs=2,
        multiple=True,
        metavar="FROM UNTIL",
        help="Give two periods to compare, or one to keep to. UNTIL is not included.",
    ),
    timezone,
    measures,
    output_format,
    option("--out", type=PATH, metavar="FILE", help="Write a page with both curves."),
)
