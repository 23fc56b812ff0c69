"""A plan in words."""

import math
import textwrap

from streamldp._cli.planner import Plan, PlanSettings
from streamldp._estimate.amplification import rounded_up
from streamldp._estimate.cells.objective import MOST_WINDOWS
from streamldp._estimate.cells.simulation import FEWEST_REPORTS, MOST_REPORTS
from streamldp._estimate.query import Objective
from streamldp._publish.figures import quantile_name
from streamldp._publish.wording import exact, period_text, plural, printable, significant, stepped

_WIDTH = 90


def plan_text(plan: Plan, asked: PlanSettings) -> str:
    sections = [
        _answer(plan, asked),
        _sampling(plan, asked) if "sampling" in plan else [],
        _objectives(plan),
        _figures(plan) if "quantiles" in plan else [],
        _curve(plan) if "ise" in plan else [],
        _readers(plan),
        [printable(f"Wrote protocol {plan['protocol']} to {asked.save}")] if asked.save else [],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _answer(plan: Plan, asked: PlanSettings) -> list[str]:
    reports = f"{plan['n']:,} reports per window and key"
    if asked.error is not None:
        return [f"An error of {asked.error:.3g} needs {reports}."]
    if asked.within is not None:
        return [f"Quantiles within {asked.within:g} in 9 windows of 10 need about {reports}."]
    if asked.reader_epsilon is not None:
        return [
            f"--alpha {plan['alpha']:g} gives readers an epsilon of {asked.reader_epsilon:g}, "
            f"with at least {reports}."
        ]
    return []


def _sampling(plan: Plan, asked: PlanSettings) -> list[str]:
    found = plan["sampling"]
    one_in, per = found["one_in"], period_text(found["per"])
    promise = (
        f"A person reports one event in {one_in:,} and at most one per {per}, so loses at most "
        f"alpha = {plan['alpha']:g} per {per}. n counts these sampled reports."
    )
    if "recommended" not in found:
        advice = "To check --one-in, add --events, or a public --sample with --user."
        return textwrap.wrap(f"{promise} {advice}", _WIDTH)
    if (best := found["recommended"]) == one_in:
        choice = f"Use --one-in {one_in}."
    else:
        fault = "biases the estimates" if one_in < best else "gives fewer reports"
        choice = f"--one-in {best} is recommended: {one_in} {fault}."
    source = "The sample's people have" if asked.user else "This takes people to have"
    return [
        *textwrap.wrap(f"{choice} {promise}", _WIDTH),
        f"  {found['people']:,} people per {per} give about {found['n']:,} reports per "
        f"{printable(asked.window or per)}",
        f"  busy people leave {found['unrepresented']:.1%} of all events unrepresented",
        f"  a period's last windows get at least {found['final_rate']:.0%} of its first ones' rate",
        f"{source} {significant(found['events'])} events per {per}, and 1 in 100 more than "
        f"{found['busy_events']:,}.",
    ]


def _objectives(plan: Plan) -> list[str]:
    lines = []
    for each in plan.get("objectives", ()):
        goal, breach, n = Objective.parse(each["objective"]), each["breach"], each["n"]
        state = f"the mean is {exact(breach)}"
        if goal.q is not None:
            side, allowed = ("above", 1 - goal.q) if goal.at_most else ("below", goal.q)
            state = (
                f"{breach * 100:.6g}% lie {side} {exact(goal.limit)} where {allowed * 100:.6g}% may"
            )
        answer = "no practical number of reports will show it. Try a larger --breach or --alpha"
        if n is not None:
            windows = math.ceil(n / plan["n"])
            answer = (
                f'about {n:,} reports make it "missed" 9 times in 10. That is '
                f"{plural(windows, 'window')} of {plan['n']:,}"
            )
            answer += f", and a verdict looks back over {MOST_WINDOWS} at most" * (
                windows > MOST_WINDOWS
            )
        lines += textwrap.wrap(
            f"{goal.text}: if {state}, {answer}.", _WIDTH, subsequent_indent="  "
        )
    if cost := plan.get("median_error"):
        limits = " and ".join(map(exact, plan["thresholds"]))
        lines += textwrap.wrap(
            f"Half of the reports go to the threshold{'s' * (len(plan['thresholds']) > 1)} at "
            f"{limits}. The median pays for that: it is typically off by "
            f"{significant(cost['with'])}, and without by {significant(cost['without'])}.",
            _WIDTH,
        )
    return lines


def _figures(plan: Plan) -> list[str]:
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


def _curve(plan: Plan) -> list[str]:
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


def _readers(plan: Plan) -> list[str]:
    bound = plan["reader_privacy"]
    epsilon = min(rounded_up(bound["epsilon"], 3), plan["alpha"])
    return textwrap.wrap(
        f"Someone who sees only results learns at most epsilon = {epsilon:g} about an event "
        f"(delta = {bound['delta']:g}), if every window and key has {bound['n']:,} honest reports "
        "and no window overlaps another or is published twice. The collector, and anyone else who "
        f"sees reports, is bound only by alpha = {plan['alpha']:g}.",
        _WIDTH,
    )


def _heading(plan: Plan) -> str:
    return f"With {plan['n']:,} reports at alpha = {plan['alpha']:g}, expect:"
