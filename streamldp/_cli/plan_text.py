"""A plan in words."""

import textwrap
from types import SimpleNamespace
from typing import Any

from streamldp._estimate.amplification import rounded_up
from streamldp._estimate.cells.simulation import FEWEST_REPORTS, MOST_REPORTS
from streamldp._publish.figures import quantile_name
from streamldp._publish.wording import exact, printable, significant, stepped

_WIDTH = 90


def plan_text(plan: dict[str, Any], given: SimpleNamespace) -> str:
    sections = [
        _answer(plan, given),
        _figures(plan) if "quantiles" in plan else [],
        _curve(plan) if "ise" in plan else [],
        _readers(plan),
        [printable(f"Wrote protocol {plan['protocol']} to {given.save}")] if given.save else [],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _answer(plan: dict[str, Any], given: SimpleNamespace) -> list[str]:
    reports = f"{plan['n']:,} reports per window and key"
    if given.error is not None:
        return [f"An error of {given.error:.3g} needs {reports}."]
    if given.within is not None:
        return [f"Quantiles within {given.within:g} in 9 windows of 10 need about {reports}."]
    if given.reader_epsilon is not None:
        return [
            f"--alpha {plan['alpha']:g} gives readers an epsilon of {given.reader_epsilon:g}, "
            f"with at least {reports}."
        ]
    return []


def _figures(plan: dict[str, Any]) -> list[str]:
    lines = [
        _heading(plan),
        f"  {'':<10}{'if it is':>12}{'typically off by':>20}{'9 times in 10 within':>24}",
    ]
    named = [(quantile_name(row["q"]), row) for row in plan["quantiles"]]
    for name, row in [*named, ("mean", plan["mean"])]:
        if row["value"] is None:
            lines.append(f"  {name:<10}lies outside the range: widen --range")
        else:
            error, within = significant(row["error"]), significant(row["within"])
            value = (
                stepped(row["value"], row["error"] / 10) if row["error"] else exact(row["value"])
            )
            lines.append(f"  {name:<10}{value:>12}{error:>20}{within:>24}")
    if needed := plan.get("needed"):
        n = needed["n"]
        size = "more than" if n is None else "at most" if n == FEWEST_REPORTS else "about"
        lines.append(
            f"To be within {needed['within']:g} in 9 windows of 10, {quantile_name(needed['q'])} "
            f"needs {size} {n or MOST_REPORTS:,} reports."
        )
    source = (
        "a typical skewed population that fits the range. For values like yours, add "
        "--sample FILE --value COL with public data"
        if plan["sample_n"] is None
        else f"the {plan['sample_n']:,} values of the public sample"
    )
    return lines + textwrap.wrap(f"These come from simulated windows of {source}.", _WIDTH)


def _curve(plan: dict[str, Any]) -> list[str]:
    in_units = "quantiles" in plan
    lines = [
        "For a smooth density, expect:" if in_units else _heading(plan),
        f"  the curve to be off by about {plan['relative_error']:.1%} of its size",
        f"  an integrated squared error of {plan['ise']:.2g}, with the range mapped to 0..1",
    ]
    if not in_units:
        lines.append(f"  quantiles to be off by about {plan['quantile_error']:.2%} of the range")
    advice = "" if in_units else " Add --range LO HI for the median, p95 and p99 in your units."
    return lines + textwrap.wrap(plan["assumptions"] + advice, _WIDTH)


def _readers(plan: dict[str, Any]) -> list[str]:
    bound = plan["reader_privacy"]
    epsilon = min(rounded_up(bound["epsilon"], 3), plan["alpha"])
    return textwrap.wrap(
        f"Someone who sees only results learns at most epsilon = {epsilon:g} about an event "
        f"(delta = {bound['delta']:g}), if every window and key has {bound['n']:,} honest reports "
        "and no window overlaps another or is published twice. The collector, and anyone else who "
        f"sees reports, is bound only by alpha = {plan['alpha']:g}.",
        _WIDTH,
    )


def _heading(plan: dict[str, Any]) -> str:
    return f"With {plan['n']:,} reports at alpha = {plan['alpha']:g}, expect:"
