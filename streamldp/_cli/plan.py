"""`plan`: what accuracy to expect, how many reports it takes, and the protocol to use."""

import json
import math
import textwrap
from dataclasses import asdict
from types import SimpleNamespace
from typing import Any

import click

from streamldp._cli import settings
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import DEFAULT_EXPECTED_N, Protocol, checked_alpha
from streamldp._estimate.cells.plan import predict, reports_needed
from streamldp._publish.wording import printable


def run_plan(given: SimpleNamespace) -> None:
    if given.save and given.range is None:
        raise StreamLDPError("A protocol needs the values' public bounds. Add --range LO HI.")
    # A prediction holds for any range.
    given.range = given.range or (0, 1)
    protocol = settings.protocol(given)
    if given.error is not None:
        given.expected_n = _reports_for_error(given, protocol)
        protocol = settings.protocol(given)
    n = given.expected_n or DEFAULT_EXPECTED_N
    plan: dict[str, Any] = {"format": 1, "alpha": protocol.alpha, "n": n}
    if protocol.mechanism == "cells":
        plan |= asdict(predict(protocol.alpha, n))
    elif not given.save:
        raise StreamLDPError(
            "plan predicts the error of cells; for laplace, streamldp.theory has the risk bounds. "
            "Add --save FILE to write the protocol."
        )
    if given.save:
        protocol.save(given.save)
        plan["protocol"] = protocol.fingerprint
    click.echo(json.dumps(plan) if given.format == "jsonl" else _text(plan, given))


def _reports_for_error(given: SimpleNamespace, protocol: Protocol) -> int:
    if protocol.mechanism != "cells":
        raise StreamLDPError("--error is for the cells mechanism. Drop it, or use cells.")
    if given.expected_n:
        raise StreamLDPError(
            "Give --expected-n to learn the error, or --error to learn n: not both."
        )
    if not (math.isfinite(given.error) and 0 < given.error < 1):
        raise StreamLDPError("--error is a share between 0 and 1: 0.1 asks for 10%.")
    return reports_needed(checked_alpha(given.alpha), given.error)


def _text(plan: dict[str, Any], given: SimpleNamespace) -> str:
    lines = []
    if given.error is not None:
        lines.append(
            f"An error of {given.error:.3g} needs {plan['n']:,} reports per window and key."
        )
    if "ise" in plan:
        lines += [
            f"With {plan['n']:,} reports at alpha = {plan['alpha']:g}, expect:",
            f"  the curve to be off by about {plan['relative_error']:.1%} of its size",
            f"  quantiles to be off by about {plan['quantile_error']:.2%} of the range",
            f"  an integrated squared error of {plan['ise']:.2g}, with the range mapped to 0..1",
            textwrap.fill(plan["assumptions"], 90),
        ]
    if given.save:
        lines.append(printable(f"Wrote protocol {plan['protocol']} to {given.save}"))
    return "\n".join(lines)
