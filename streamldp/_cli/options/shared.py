"""Groups of options that commands share. Each fills a class of `_pipeline/settings.py`."""

import csv
from collections.abc import Callable
from typing import Any

import click
from click import option

from streamldp._cli.options.kinds import PATH, Command, Count, Numbers, choice, duration, group

inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
saved = click.argument("sources", metavar="SAVED...", nargs=-1, required=True, type=PATH)

alpha = option(
    "--alpha",
    "--epsilon",
    "alpha",
    type=float,
    help="Privacy loss per event, such as 1. Less is more private.",
)
at = option("--at", type=Numbers(), help="Where to estimate the curve.  [default: an even grid]")

design = group(
    alpha,
    option(
        "--range",
        nargs=2,
        type=float,
        metavar="LO HI",
        help="Public bounds of the values, from what you know and not from the data.  "
        "[default: 0 1]",
    ),
    choice(
        "--scale",
        "linear log",
        "How the range is divided. log suits positive values that span powers of ten, such "
        "as latency.  [default: linear]",
    ),
    option(
        "--resolution", type=float, help="The step to which values are rounded, as 1 for ratings."
    ),
    option(
        "--expected-n",
        type=Count(),
        help="Reports per window and key, to within a factor of ten.  [default: 100000]",
    ),
    option(
        "--threshold",
        "thresholds",
        type=float,
        multiple=True,
        help="A value whose share at or below it should be sharp, at some cost to the rest. Up "
        "to eight. With none, each objective's limit is one.",
    ),
    option("--name", help="The measurement's name, to tell it from others with these settings."),
    duration("--per", "A person gives at most one report in each such period, as 1d."),
    option("--one-in", type=Count(), help="With --per: a person reports one event in this many."),
    choice(
        "--mechanism",
        "cells laplace",
        "cells gives the whole distribution, and laplace the paper's density at the points "
        "of --at.  [default: cells]",
    ),
    choice("--kernel", "epanechnikov box triangular gaussian order4", "For laplace: the kernel."),
    choice("--basis", "trigonometric cosine haar", "For laplace: a basis in place of a kernel."),
    option("--tunings", type=Numbers(), help="For laplace: the bandwidths or dimensions to try."),
    option(
        "--paper", is_flag=True, default=None, help="For laplace: follow the paper to the letter."
    ),
    title="Protocol",
)


def protocol_file(required: bool) -> Callable[[Any], Any]:
    text = "A protocol that `plan --save` wrote."
    return option("--protocol", type=PATH, metavar="FILE", required=required, help=text)


timezone = option(
    "--timezone",
    default="UTC",
    metavar="ZONE",
    help="The zone of days, weeks and months, and of times without an offset, as "
    "Europe/Berlin.  [default: UTC]",
)
align = choice(
    "--align",
    "utc local",
    "Whose clock starts windows shorter than a day: local is --timezone's.  [default: utc]",
)


def _keys(_: click.Context, __: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    return None if text is None else tuple(next(csv.reader([text], skipinitialspace=True)))


def windows(default: str, keys: int = 10_000) -> Callable[[Command], Command]:
    return group(
        duration("--window", f"A window's length: 10s, 1h, 1d, 1w or 1mo.  [default: {default}]"),
        duration("--slide", "Start a window this often, so that they overlap."),
        timezone,
        align,
        option(
            "--keys",
            metavar="A,B,...",
            callback=_keys,
            help="Reject rows with other keys. Quote one with a comma, and leave an entry empty "
            "for rows with no key.  [default: any]",
        ),
        option(
            "--max-keys", type=Count(), help=f"The most keys to hold at once.  [default: {keys}]"
        ),
        option(
            "--max-windows",
            type=Count(),
            help="The most windows to hold at once, counting each key's apart.  [default: 100000]",
        ),
        title="Windows and keys",
    )


objective = option(
    "--objective",
    "objectives",
    multiple=True,
    metavar="TEXT",
    help='A target such as "p95 <= 800", judged met, missed or unsure. Repeatable.',
)

figures = group(
    option(
        "--quantiles",
        type=Numbers(),
        help="The quantiles to estimate.  [default: 0.05,0.25,0.5,0.75,0.95]",
    ),
    option(
        "--share",
        "shares",
        nargs=2,
        type=float,
        multiple=True,
        metavar="LO HI",
        help="Estimate the share of values in an interval. An end may be inf or -inf. Repeatable.",
    ),
    at,
    option(
        "--points",
        type=int,
        metavar="N",
        help="Points on the curve's grid. 0 gives no curve, which saves most of the time and "
        "space that many keys take.  [default: 257]",
    ),
)

query = group(
    figures,
    objective,
    duration("--season", "Judge drift against the same time in earlier cycles, as 1d or 1w."),
    option(
        "--min-shift",
        metavar="SIZE",
        help="Alarm only if the median or p95 has surely moved this far, as 10% or 50.",
    ),
    option(
        "--cumulative",
        is_flag=True,
        help="Let each record cover all since its key's first window. Not with --slide.",
    ),
    option(
        "--no-borrow",
        "borrow",
        is_flag=True,
        callback=lambda _, __, given: not given,
        help="Estimate each window and key from its own reports alone.",
    ),
    option(
        "--min-n",
        type=Count(),
        help="Give only the count where there are fewer reports. --out still keeps the sums.",
    ),
    choice(
        "--estimator",
        "smooth gl",
        "gl is the paper's rule for choosing the smoothing.  [default: smooth for cells]",
    ),
    option("--explain", is_flag=True, help="Show the candidates that gl chose from."),
    title="Estimates",
)

keep = group(
    duration(
        "--keep", "Delete windows older than this from --out and --state, as 90d.  [default: all]"
    ),
    duration("--keep-sums", "Keep their sums this long, or all.  [default: as --keep]"),
)

live = group(
    option("--follow", is_flag=True, help="Keep reading files as they grow or rotate."),
    option("--state", type=PATH, metavar="DIR", help="Checkpoint here, and resume from here."),
    duration("--every", "Estimate open windows this often, as not final."),
    duration("--lateness", "How far out of order rows may be.  [default: 5s]"),
    duration("--idle", "Stop waiting for a source this quiet.  [default: 30s]"),
    keep,
    option(
        "--kafka-config",
        type=PATH,
        metavar="FILE",
        help="A file of librdkafka's settings, as name=value.",
    ),
    title="Live input",
)

output_format = choice(
    "--format", "table jsonl", "What standard output shows.  [default: table]", default="table"
)

output = group(
    output_format,
    option("--out", type=PATH, metavar="DIR", help="Keep records, sums and a page here."),
    title="Output",
)

total = group(
    option("--total", is_flag=True, help="Add a record for all keys together to each window."),
    title="Output",
)

people = group(
    option(
        "--user", metavar="COL", help="The person, for --per or --max-per-user. Never written out."
    ),
    option(
        "--max-per-user",
        type=Count(),
        help="Cap a person's rows in a window, over all keys. Not with --per.  [default: 1]",
    ),
    choice(
        "--pick",
        "first random",
        "Which rows the cap keeps. First rows are seldom typical.  [default: first]",
    ),
    title="People",
)
