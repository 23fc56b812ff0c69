"""`plan`: what accuracy and privacy to expect, what they take, and the protocol to use."""

import json
import math
from dataclasses import asdict
from types import SimpleNamespace
from typing import Any

import click

from streamldp import theory
from streamldp._cli import settings
from streamldp._cli.notice import notice
from streamldp._cli.plan_text import plan_text
from streamldp._cli.read_settings import read_options
from streamldp._core.arrays import Floats
from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import DEFAULT_EXPECTED_N, Protocol, domain_of
from streamldp._estimate import amplification
from streamldp._estimate.cells.plan import predict, reports_needed
from streamldp._estimate.cells.simulation import MOST_REPORTS, Simulation
from streamldp._estimate.estimate import checked_query

_QUANTILES = (0.5, 0.95, 0.99)

# A quantile of a sample rests on the values beyond it.
_FEWEST_BEYOND = 5

# Unless --within says otherwise, a quantile is close when it is off by this share of its distance
# from the range's low end, or failing that by a hundredth of the range.
_CLOSE = 0.1


def run_plan(given: SimpleNamespace) -> None:
    _check(given)
    in_units = given.range is not None
    given.range = given.range or (0, 1)  # The curve's error is the same for any range.
    n = given.expected_n or DEFAULT_EXPECTED_N
    delta = amplification.DELTA if given.delta is None else given.delta
    amplification.checked_delta(delta, "--delta")
    if given.reader_epsilon is not None:
        given.alpha = amplification.largest_alpha(
            lambda alpha: _protocol(given, alpha=alpha), n, given.reader_epsilon, delta
        )
    protocol = _protocol(given)

    accuracy: dict[str, Any] = {}
    if protocol.mechanism == "cells":
        if given.error is not None:
            n = reports_needed(protocol.alpha, given.error)
        if in_units:
            n, accuracy = _rehearsed(given, protocol, n)
        accuracy = asdict(predict(protocol.alpha, n)) | accuracy
        protocol = _protocol(given, expected_n=n)
    elif asked := settings.stated(given, "error", "within", "quantiles", "sample"):
        raise StreamLDPError(
            f"{settings.flag(next(iter(asked)))} is for the cells mechanism. Drop it, or use "
            "cells. For laplace, streamldp.theory has the risk bounds."
        )

    epsilon = theory.reader_epsilon(n=n, protocol=protocol, delta=delta)
    plan = {"format": 1, "alpha": protocol.alpha, "n": n, **accuracy}
    plan["reader_privacy"] = {"epsilon": epsilon, "delta": delta, "n": n}
    if given.save:
        protocol.save(given.save)
        plan["protocol"] = protocol.fingerprint
    click.echo(json.dumps(plan) if given.format == "jsonl" else plan_text(plan, given))


def _check(given: SimpleNamespace) -> None:
    if given.range is None and (
        asked := settings.stated(given, "save", "within", "quantiles", "sample")
    ):
        flag = settings.flag(next(iter(asked)))
        raise StreamLDPError(f"{flag} needs the values' public bounds. Add --range LO HI.")
    if len(sizes := settings.stated(given, "expected_n", "error", "within")) > 1:
        first, second, *_ = map(settings.flag, sizes)
        raise StreamLDPError(f"{first} and {second} each settle the number of reports. Give one.")
    if (given.sample is None) != (given.value is None):
        raise StreamLDPError("A public sample takes both --sample FILE and --value COL.")
    if given.error is not None and not 0 < given.error < 1:
        raise StreamLDPError("--error is a share between 0 and 1: 0.1 asks for 10%.")
    for name, value in settings.stated(given, "within", "reader_epsilon").items():
        if not 0 < value < math.inf:
            raise StreamLDPError(f"{settings.flag(name)} must be a number above 0.")
    if given.reader_epsilon is not None and (given.alpha is not None or not given.expected_n):
        raise StreamLDPError(
            "--reader-epsilon finds alpha from the size of your smallest window. Give it "
            "--expected-n, and no --alpha (or --epsilon, which means the same)."
        )


def _protocol(given: SimpleNamespace, **changes: float) -> Protocol:
    return settings.protocol(SimpleNamespace(**vars(given) | changes))


def _rehearsed(given: SimpleNamespace, protocol: Protocol, n: int) -> tuple[int, dict[str, Any]]:
    """The number of reports, which --within changes, and the plan's fields in the user's units."""
    levels = checked_query(protocol, quantiles=given.quantiles).quantiles or _QUANTILES
    sample = None if given.sample is None else _public_sample(given, levels)
    rehearsal = Simulation(domain_of(protocol), protocol.alpha, levels, sample)
    inside = [row for row in range(len(levels)) if not rehearsal.beyond[row]]
    found: dict[str, Any] = {"sample_n": None if sample is None else len(sample)}
    if given.within is not None:
        if len(inside) < len(levels):
            raise StreamLDPError("A quantile of the sample lies outside the range. Widen --range.")
        if (needed := rehearsal.reports_needed(inside, given.within, n)) is None:
            raise StreamLDPError(
                f"Even {MOST_REPORTS:,} reports do not keep these quantiles within "
                f"{given.within:g}. Raise --within or --alpha, or narrow --range."
            )
        n = needed
    elif inside and (given.quantiles or given.sample or not given.save):
        # The search takes seconds, which someone who only wants the protocol is spared.
        row = max(inside, key=lambda row: abs(levels[row] - 0.5))
        low, high = protocol.range
        within = float(f"{_CLOSE * (rehearsal.truths[row] - low) or (high - low) / 100:.2g}")
        needed = rehearsal.reports_needed([row], within, n)
        found["needed"] = {"q": levels[row], "within": within, "n": needed}

    errors = rehearsal.errors(n)
    *quantiles, mean = (
        {"value": None, "error": None, "within": None}
        if beyond
        else {"value": truth, "error": float(f"{typical:.3g}"), "within": float(f"{bound:.3g}")}
        for beyond, truth, typical, bound in zip(
            rehearsal.beyond, rehearsal.truths.tolist(), errors.typical, errors.bound, strict=True
        )
    )
    found["quantiles"] = [{"q": q, **row} for q, row in zip(levels, quantiles, strict=True)]
    return n, found | {"mean": mean}


def _public_sample(given: SimpleNamespace, levels: tuple[float, ...]) -> Floats:
    # Arrow is slow to load, and most plans read nothing.
    from streamldp._cli.publisher import print_totals
    from streamldp._ingest.public_data import read_public
    from streamldp._ingest.schema import EventSchema

    notice(
        "The sample must be public. It is read without any noise, this plan shows its quantiles, "
        "and settings chosen from it reveal something of it."
    )
    counts = Counts()
    values, _ = read_public([given.sample], EventSchema(given.value), read_options(given), counts)
    print_totals(counts)
    fewest = round(_FEWEST_BEYOND / min(min(q, 1 - q) for q in levels))
    if len(values) < fewest:
        raise StreamLDPError(
            f"The sample has {len(values):,} usable values, and these quantiles need {fewest:,}. "
            "Give a larger sample, or --quantiles nearer to 0.5."
        )
    return values
