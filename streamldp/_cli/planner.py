"""Answers the questions of `plan`. A plan is the object that `--format jsonl` prints."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from streamldp import theory
from streamldp._cli.plan_sample import PublicSample, modelled_events
from streamldp._core.arrays import Floats, Ints
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND
from streamldp._device.protocol import DEFAULT_EXPECTED_N, Protocol, domain_of, sampling_of
from streamldp._device.sampling import period_seconds
from streamldp._device.sampling_design import recommended_one_in, sampling_yield
from streamldp._estimate import amplification
from streamldp._estimate.cells.objective import reports_to_tell
from streamldp._estimate.cells.plan import predict, reports_needed, round_count
from streamldp._estimate.cells.simulation import MOST_REPORTS, Simulation
from streamldp._estimate.estimate import checked_query
from streamldp._estimate.query import Objective
from streamldp._pipeline.job import make_protocol
from streamldp._pipeline.settings import DesignSettings, flag, stated
from streamldp._sums.windows import Windowing

Plan = dict[str, Any]

_QUANTILES = (0.5, 0.95, 0.99)
# A quantile of a sample rests on the values beyond it.
_FEWEST_BEYOND = 5
# Unless --within says otherwise, a quantile is close when it is off by this share of its distance
# from the range's low end, or failing that by a hundredth of the range.
_CLOSE = 0.1
# Unless --breach says otherwise, a share may grow by this much at most, and a mean by this part.
_BREACH = 0.1
# The curve's formula is for reports of the whole value. With thresholds, this share of them is.
_CURVE_REPORTS = 0.5
# The people behind n reports depend on M, and M a little on them. This many rounds settle both.
_ROUNDS = 4

_FOR_CELLS = ("error", "within", "quantiles", "sample", "objectives")
_OF_PEOPLE = ("events", "user", "people", "window")


@dataclass(frozen=True)
class PlanSettings:
    quantiles: tuple[float, ...] | None = None
    within: float | None = None
    error: float | None = None
    objectives: tuple[str, ...] = ()
    breaches: tuple[str, ...] = ()
    reader_epsilon: float | None = None
    delta: float = amplification.DELTA
    events: float | None = None
    busy_events: float | None = None
    people: int | None = None
    window: str | None = None
    sample: str | None = None
    value: str | None = None
    user: str | None = None
    time: tuple[str, ...] = ()
    at: tuple[float, ...] | None = None
    save: Path | None = None


def check(design: DesignSettings, asked: PlanSettings) -> None:
    """Refuse options that do not go together."""
    given = stated(design) | stated(asked)

    def require(needed: tuple[str, ...], users: tuple[str, ...], remedy: str) -> None:
        if given.keys().isdisjoint(needed) and (names := [n for n in users if n in given]):
            raise StreamLDPError(f"{flag(names[0])} needs {remedy}.")

    in_units = "save", "within", "quantiles", "sample", "objectives", "thresholds"
    require(("range",), in_units, "the values' public bounds. Add --range LO HI")
    require(("sample",), ("value", "user"), "a public sample. Add --sample FILE")
    require(("value",), ("sample",), "the values' column. Add --value COL")
    require(("time",), ("user",), "event times, to count events per period. Add --time COL")
    require(("user",), ("time",), "the people's column. Add --user COL")
    require(("per",), _OF_PEOPLE, "the period of the limit per person. Add --per, as in --per 1d")
    require(("events",), ("busy_events",), "the mean. Add --events")
    remedy = "to know how many events a person has. Add --events, or a public --sample with --user"
    require(("events", "user"), ("people", "window"), remedy)
    require(("events", "user", "one_in"), ("per",), f"--one-in, or else {remedy}")
    for rivals, role in (
        (("expected_n", "error", "within", "people"), "settle the number of reports"),
        (("events", "user"), "say how many events people have"),
    ):
        if len(names := [flag(name) for name in rivals if name in given]) > 1:
            raise StreamLDPError(f"{names[0]} and {names[1]} each {role}. Give one.")
    if len(asked.breaches) not in (0, len(asked.objectives)):
        raise StreamLDPError("Give one --breach for each --objective, in their order, or none.")
    if asked.error is not None and not 0 < asked.error < 1:
        raise StreamLDPError("--error is a share between 0 and 1: 0.1 asks for 10%.")
    for name in ("within", "reader_epsilon"):
        if not 0 < given.get(name, 1) < math.inf:
            raise StreamLDPError(f"{flag(name)} must be a number above 0.")
    if "reader_epsilon" in given and ("alpha" in given or "expected_n" not in given):
        raise StreamLDPError(
            "--reader-epsilon finds alpha from the size of your smallest window. Give it "
            "--expected-n, and no --alpha (or --epsilon, which means the same)."
        )
    amplification.checked_delta(asked.delta, "--delta")


def make_plan(
    design: DesignSettings, asked: PlanSettings, sample: PublicSample | None
) -> tuple[Plan, Protocol]:
    n = design.expected_n or DEFAULT_EXPECTED_N
    events = sample.events if sample else None
    if asked.events is not None:
        events = modelled_events(asked.events, asked.busy_events)
    people: float | None = asked.people
    if sample and not (people or design.expected_n or asked.error or asked.within):
        people = sample.people
    # No error and no bound depends on M, so any will do until it is found.
    one_in = design.one_in
    if events is not None:
        design = replace(design, one_in=one_in or 1)
    design, objectives = _with_objectives(design, asked)
    if asked.reader_epsilon is not None:
        alpha = amplification.largest_alpha(
            lambda alpha: make_protocol(replace(design, alpha=alpha), asked.at),
            n,
            asked.reader_epsilon,
            asked.delta,
        )
        design = replace(design, alpha=alpha)
    protocol = make_protocol(design, asked.at)

    sampling: Plan = {}
    if events is not None and people:
        sampling = _sampling(design, asked, one_in, events, people, n)
        n = sampling["n"]
    accuracy: Plan = {}
    if protocol.mechanism == "cells":
        n, accuracy = _accuracy(design, asked, protocol, sample, n)
    if events is not None:
        sampling = sampling or _sampling(design, asked, one_in, events, None, n)
        design = replace(design, one_in=sampling["one_in"])
    if protocol.mechanism == "cells" or sampling:
        protocol = make_protocol(replace(design, expected_n=n), asked.at)

    plan = {"format": 1, "alpha": protocol.alpha, "n": n, **accuracy}
    if objectives:
        breaches = list(map(_breach, objectives, asked.breaches))
        breaches = breaches or [_usual_breach(each, protocol) for each in objectives]
        plan["objectives"] = [
            {"objective": each.text, "breach": breach, "n": needed and round_count(needed)}
            for each, breach in zip(objectives, breaches, strict=True)
            for needed in [reports_to_tell(protocol, each, breach)]
        ]
    if limit := sampling_of(protocol):
        plan["sampling"] = {**sampling, "per": limit.per, "one_in": limit.one_in}
    epsilon = theory.reader_epsilon(n=n, protocol=protocol, delta=asked.delta)
    plan["reader_privacy"] = {"epsilon": epsilon, "delta": asked.delta, "n": n}
    return plan, protocol


def _with_objectives(
    design: DesignSettings, asked: PlanSettings
) -> tuple[DesignSettings, list[Objective]]:
    """The design with a threshold for each objective that one would serve."""
    draft = make_protocol(replace(design, alpha=1.0), asked.at)
    if draft.mechanism != "cells" and (names := [n for n in _FOR_CELLS if n in stated(asked)]):
        raise StreamLDPError(
            f"{flag(names[0])} is for the cells mechanism. Drop it, or use cells. "
            "For laplace, streamldp.theory has the risk bounds."
        )
    if not asked.objectives:
        return design, []
    checked_query(draft, objectives=asked.objectives)
    objectives = [Objective.parse(text) for text in asked.objectives]
    added = {each.threshold(domain_of(draft)) for each in objectives}
    thresholds = {*design.thresholds, *(each for each in added if each is not None)}
    return replace(design, thresholds=tuple(sorted(thresholds))), objectives


def _breach(objective: Objective, text: str) -> float:
    try:
        if objective.q is None:
            return float(text)
        if (share := float(text.removesuffix("%")) / (100 if "%" in text else 1)) < 1:
            return share
    except ValueError:
        pass
    wanted = "a mean in the values' unit" if objective.q is None else "a share, as in 10% or 0.1"
    raise StreamLDPError(f'The --breach of "{objective.text}" must be {wanted}.')


def _usual_breach(objective: Objective, protocol: Protocol) -> float:
    if objective.q is not None:
        allowed = 1 - objective.q if objective.at_most else objective.q
        return float(f"{allowed + min(allowed, _BREACH, (1 - allowed) / 2):.6g}")
    low, high = protocol.range
    step = _BREACH * min(abs(objective.limit) or math.inf, high - low)
    if objective.at_most:
        return objective.limit + min(step, (high - objective.limit) / 2)
    return objective.limit - min(step, (objective.limit - low) / 2)


def _sampling(
    design: DesignSettings,
    asked: PlanSettings,
    one_in: int | None,
    events: Ints,
    people: float | None,
    n: int,
) -> Plan:
    """M and what it yields from `people` in a period or, if they are unknown, for `n` reports."""
    period = period_seconds(design.per or "", "--per") * SECOND
    periods = Windowing.parse(asked.window).rough_length / period if asked.window else 1
    count = people or n / periods
    for _ in range(1 if people else _ROUNDS):
        recommended = recommended_one_in(events, count * periods, design.alpha or math.inf)
        each = sampling_yield(events, one_in or recommended)
        count = people or n / periods / each.reports
    if not (reports := round(count * periods * each.reports)):
        raise StreamLDPError("So few people leave most windows with no report. Lengthen --window.")
    return {
        "one_in": one_in or recommended,
        "recommended": recommended,
        "events": float(events.mean()),
        "busy_events": int(np.quantile(events, 0.99, method="inverted_cdf")),
        "people": round(count),
        "n": reports,
        "unrepresented": each.unrepresented,
        "final_rate": each.final_rate,
    }


def _accuracy(
    design: DesignSettings,
    asked: PlanSettings,
    protocol: Protocol,
    sample: PublicSample | None,
    n: int,
) -> tuple[int, Plan]:
    """The number of reports, which --error and --within change, and the errors to expect."""
    for_curve = _CURVE_REPORTS if design.thresholds else 1
    if asked.error is not None:
        n = round(reports_needed(protocol.alpha, asked.error) / for_curve)
    found: Plan = {}
    if design.range is not None:
        levels = checked_query(
            protocol, quantiles=asked.quantiles or _QUANTILES, objectives=asked.objectives
        ).quantiles
        values = sample.values if sample else None
        n, found = _simulated(protocol, design.thresholds, asked, levels or (), values, n)
    return n, asdict(predict(protocol.alpha, math.ceil(n * for_curve), n)) | found


def _simulated(
    protocol: Protocol,
    thresholds: tuple[float, ...],
    asked: PlanSettings,
    levels: tuple[float, ...],
    sample: Floats | None,
    n: int,
) -> tuple[int, Plan]:
    fewest = round(_FEWEST_BEYOND / min(min(q, 1 - q) for q in levels))
    if sample is not None and len(sample) < fewest:
        raise StreamLDPError(
            f"The sample has {len(sample):,} usable values, and these quantiles need {fewest:,}. "
            "Give a larger sample, or --quantiles nearer to 0.5."
        )
    domain = domain_of(protocol)
    simulation = Simulation(domain, protocol.alpha, levels, sample, thresholds)
    inside = [row for row in range(len(levels)) if not simulation.beyond[row]]
    found: Plan = {"sample_n": None if sample is None else len(sample)}
    if asked.within is not None:
        if len(inside) < len(levels):
            raise StreamLDPError("A quantile of the sample lies outside the range. Widen --range.")
        if (needed := simulation.reports_needed(inside, asked.within, n)) is None:
            raise StreamLDPError(
                f"Even {MOST_REPORTS:,} reports do not keep these quantiles within "
                f"{asked.within:g}. Raise --within or --alpha, or narrow --range."
            )
        n = needed
    elif inside and (asked.quantiles or asked.sample or not (asked.save or asked.objectives)):
        # The search takes seconds, which someone who came for something else is spared.
        row = max(inside, key=lambda row: abs(levels[row] - 0.5))
        distance = simulation.truths[row] - domain.low
        within = float(f"{_CLOSE * distance or (domain.high - domain.low) / 100:.2g}")
        needed = simulation.reports_needed([row], within, n)
        found["needed"] = {"q": levels[row], "within": within, "n": needed}

    errors = simulation.errors(n)
    *quantiles, found["mean"] = (
        {"value": None, "error": None, "within": None}
        if beyond
        else {"value": truth, "error": _rounded(typical), "within": _rounded(bound)}
        for beyond, truth, typical, bound in zip(
            simulation.beyond, simulation.truths.tolist(), errors.typical, errors.bound, strict=True
        )
    )
    found["quantiles"] = [{"q": q, **row} for q, row in zip(levels, quantiles, strict=True)]
    if thresholds:
        general = Simulation(domain, protocol.alpha, (0.5,), sample)
        if 0.5 not in levels:
            levels = (0.5,)
            errors = Simulation(domain, protocol.alpha, levels, sample, thresholds).errors(n)
        found["thresholds"] = sorted(thresholds)
        found["median_error"] = {
            "with": _rounded(errors.typical[levels.index(0.5)]),
            "without": _rounded(general.errors(n).typical[0]),
        }
    return n, found


def _rounded(error: float) -> float:
    return float(f"{error:.3g}")
