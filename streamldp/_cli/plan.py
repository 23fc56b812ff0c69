"""`plan`: what accuracy and privacy to expect, what they take, and the protocol to use."""

import json
from pathlib import Path
from typing import Any

import click
from click import option

from streamldp._cli.options import reading, shared
from streamldp._cli.options.kinds import PATH, Count, Numbers, SectionedCommand, duration, group
from streamldp._pipeline.settings import DesignSettings, from_options

_questions = group(
    option("--quantiles", type=Numbers(), help="Predict their errors.  [default: 0.5,0.95,0.99]"),
    option("--within", type=float, help="Find the n that keeps the quantiles this close."),
    option("--error", type=float, help="Find the n for this relative error of the curve, as 0.1."),
    option(
        "--objective",
        "objectives",
        multiple=True,
        metavar="TEXT",
        help='A target such as "p95 <= 800". Adds its threshold, and finds the n. Repeatable.',
    ),
    option(
        "--breach",
        "breaches",
        metavar="SIZE",
        multiple=True,
        help="One for each objective: the share beyond its limit, as 10%, or the mean, that must "
        "be noticed.  [default: twice the share allowed, at most 10 points more; a mean 10% off]",
    ),
    option("--reader-epsilon", type=float, help="Find the alpha that gives readers this epsilon."),
    option("--delta", type=float, help="The delta of the readers' epsilon.  [default: 1e-6]"),
    title="Questions",
)

_people = group(
    option("--events", type=float, help="The mean events of a person who has any in a period."),
    option(
        "--busy-events",
        type=float,
        help="The events that only 1 such person in 100 exceeds.  [default: as in skewed traffic]",
    ),
    option("--people", type=Count(), help="How many have events in a period, for each key."),
    duration("--window", "The windows that you will estimate.  [default: as --per]"),
    title="People, to find --one-in for --per",
)

_sample = group(
    option(
        "--sample",
        metavar="FILE",
        help="PUBLIC values like those you will collect. They are not protected.",
    ),
    option("--value", metavar="COL", help="The sample's column."),
    option("--user", metavar="COL", help="Its column of people, in place of --events."),
    option("--time", metavar="COL", multiple=True, help="Its event time, with --user."),
    reading.parse_options,
    title="Public sample",
)


@click.command(cls=SectionedCommand, first="--alpha --range --expected-n --save")
@shared.design
@option("--granularity", metavar="TIME", help="Round report times down to this.  [default: 1m]")
@option("--save", type=PATH, metavar="FILE", help="Write the protocol, for devices and collector.")
@shared.at
@_questions
@_people
@_sample
@shared.output_format
def plan(save: Path | None, format: str, **options: Any) -> None:
    """Predict the error, or the reports needed, and write a protocol."""
    from streamldp._cli.plan_sample import read_sample
    from streamldp._cli.plan_text import plan_text
    from streamldp._cli.planner import PlanSettings, check, make_plan

    design = from_options(DesignSettings, options)
    asked = from_options(PlanSettings, options | {"save": save})
    check(design, asked)
    found, protocol = make_plan(design, asked, read_sample(options))
    if save:
        protocol.save(save)
        found["protocol"] = protocol.fingerprint
    click.echo(json.dumps(found) if format == "jsonl" else plan_text(found, asked))
