"""`init`: the files of a working collector, and what it costs and needs."""

import shlex
from pathlib import Path

import click

from streamldp._cli.options.kinds import PATH, Count

ALPHA = 2.0
# More than nearly anyone's page views of one site in a day, so that busy visitors count in full.
ONE_IN = 20

# The shares of page views beyond a limit at which the traffic is stated. p75 allows 25%.
_BREACHES = (0.5, 0.35, 0.3)


@click.command()
@click.argument("kind", metavar="web-vitals", type=click.Choice(["web-vitals"]))
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--alpha",
    type=float,
    default=ALPHA,
    show_default=True,
    help="Privacy loss for each of the five vitals, per device and day.",
)
@click.option(
    "--one-in",
    type=Count(),
    default=ONE_IN,
    show_default=True,
    help="A device reports one page view in this many: about the most that it has in a day.",
)
def init(kind: str, folder: Path, alpha: float, one_in: int) -> None:
    """Write a collector's set-up for Core Web Vitals.

    DIR gets five protocols, the config, the page's snippet, Prometheus's config and alert rules,
    and a Grafana dashboard. No file is overwritten.
    """
    from streamldp._estimate.cells.objective import reports_to_tell
    from streamldp._estimate.query import Objective
    from streamldp._publish.wording import printable
    from streamldp._server.web_vitals import CONFIG, VITALS, write_setup

    names = write_setup(folder, alpha, one_in)
    print(f"Wrote to {printable(folder)}: {', '.join(names)}\n")
    print(
        f"Privacy: a device reports each vital at most once a day, with alpha = {alpha:g}.\n"
        f"That is alpha = {len(VITALS) * alpha:g} in total per device and day.\n"
    )
    print(
        f"Traffic: one page view in {one_in} reports. An objective allows 25% of views beyond its\n"
        "limit. To be called missed 9 times in 10, a key needs in its recent windows:"
    )
    # The vitals differ little in this, since each has its limit as one of two thresholds.
    protocol, objective = VITALS[0].protocol(alpha, one_in), Objective.parse(VITALS[0].objective)
    for breach in _BREACHES:
        n = reports_to_tell(protocol, objective, breach)
        needed = f"{n * one_in:,} page views ({n:,} reports)" if n else "more than any site has"
        print(f"  with {breach:.0%} beyond it, {needed}")
    config = printable(shlex.quote(str(folder / CONFIG)))
    print(f"\nNext, put snippet.html in your pages, and run: streamldp serve --config {config}")
