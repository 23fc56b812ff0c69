"""The sentences that stand beside estimates, on the page and in the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from streamldp._publish import wording
from streamldp._publish.figures import Figure, quantile_name, shown_step
from streamldp._sums.record import Movement, Record

FLAG_MEANINGS = {
    "changed": "the distribution differs from the window before, at the 5% level.",
    "drift": "the distribution has moved away from what it was, slowly or at once.",
    "recovery": "the distribution is back at what it was before a drift.",
    "provisional": "the window was still open, so more rows may belong to it.",
    "withheld": "the window has fewer reports than --min-n, so it has no estimates.",
}
MARK_MEANINGS = {
    "vague": "the reports cannot pin this figure down, so read its interval and not its value.",
    "at_least": "the figure may be higher, since values beyond the range cannot be told apart.",
    "at_most": "the figure may be lower, since values beyond the range cannot be told apart.",
}
BORROWED_MEANING = (
    "the share of the information that came from earlier windows and other keys. "
    "The estimates are still of this window and key."
)
TRUTH_MEANING = "computed from the raw values, so not private."

_SMOOTHED = (
    "The 95% intervals are for the density as smoothed by the tuning shown. "
    "A narrower peak or dip is flattened, and can lie outside them."
)
_ROWS = {
    "first": (
        "The estimates describe each person's first rows in a window. If those differ from "
        "later ones, they do not describe all rows."
    ),
    "random": (
        "The estimates describe rows picked at random from each person's, so a person with "
        "many rows weighs no more than the cap allows."
    ),
}
# Room for any message of ours. One from an edited file must not flood the page.
_LONGEST_MESSAGE = 1_000


def flags(record: Record) -> list[str]:
    """The short words that stand beside a window."""
    raised = {
        "changed": record["change"] and record["change"]["changed"],
        drift_name(record): "drift" in record,
        "provisional": not record["final"],
        "withheld": record.get("withheld"),
    }
    names = [name for name, is_raised in raised.items() if is_raised]
    return list(dict.fromkeys(names + [warning_name(each["code"]) for each in record["warnings"]]))


def drift_name(record: Record) -> str:
    return "recovery" if "drift" in record and record["drift"].get("recovery") else "drift"


def alarms(record: Record) -> list[str]:
    """What is wrong in a window, the worst first. Its record stays in view when others are cut."""
    raised = {
        "missed": any(each["status"] == "missed" for each in record.get("objectives", ())),
        "forged": any(warning["code"] == "forged" for warning in record["warnings"]),
        "drift": "drift" in record and drift_name(record) == "drift",
    }
    return [name for name, is_raised in raised.items() if is_raised]


def warning_name(code: str) -> str:
    return "keys left out" if code == "left_out" else wording.printable(code).replace("_", " ")


def message_text(message: str) -> str:
    return wording.shortened(wording.printable(message), _LONGEST_MESSAGE)


def mark_notes(figures: Iterable[Figure]) -> dict[str, str]:
    """The meaning of each mark among `figures`."""
    marks = {figure.mark for figure in figures}
    return {warning_name(mark): text for mark, text in MARK_MEANINGS.items() if mark in marks}


def borrowed_text(record: Record) -> str:
    percent = round(100 * record.get("borrowed", 0))
    return f"{min(percent, 99)}% borrowed" if percent else ""


def scope_notes(record: Record) -> Iterator[str]:
    """What the estimates are of, where that is not simply all the rows."""
    if record["mechanism"] == "laplace":
        yield _SMOOTHED
    if "rows" in record:
        yield _ROWS[record["rows"]]
    if sampling := record.get("sampling"):
        yield f"These are sampled reports, of one event in {sampling['one_in']:,}."


def drift_text(record: Record) -> str:
    """Which way, since when and how far, to follow `drift_name`."""
    drift = record["drift"]
    way = {"up": "upwards ", "down": "downwards ", "shape": "in shape "}.get(
        drift.get("direction", ""), ""
    )
    moves = "; ".join(_movement(each, record) for each in drift["quantiles"])
    since = wording.since_text(drift["since"], record)
    return f"{way}since {since}" + (f": {moves}" if moves else "")


def _movement(move: Movement, record: Record) -> str:
    def text(value: float) -> str:
        return wording.stepped(value, shown_step(move["before"], move, record))

    name, before = quantile_name(move["q"]), text(move["before"])
    if "mark" in move:
        name += " (vague)"
    if move["lower"] <= 0 <= move["upper"]:
        interval = f"{text(move['lower'])} to {text(move['upper'])}"
        return f"{name} not clearly moved ({interval}) from {before}"
    least, most = sorted([abs(move["lower"]), abs(move["upper"])])
    way = "up" if move["lower"] > 0 else "down"
    return (
        f"{name} {way} by {text(abs(move['value']))} ({text(least)} to {text(most)}) from {before}"
    )


def reader_epsilon(record: Record) -> float:
    """The statement that holds for several records is that of the one for which this is largest."""
    if record.get("withheld"):
        return -math.inf
    return record["reader_privacy"]["epsilon"] if "reader_privacy" in record else math.inf


def joint_privacy_text(records: Sequence[Record]) -> str:
    """What a person gives away over several measurements, from a record of each."""
    periods = {record["sampling"]["per"] if "sampling" in record else None for record in records}
    if len(periods) != 1 or None in periods:
        return "Losses add up over measurements."
    alpha = _rounded_up(math.fsum(record["alpha"] for record in records), 12)
    return (
        f"Over these {len(records)} measurements a person loses at most α = {alpha:.12g} "
        f"per {wording.period_text(periods.pop() or '')}."
    )


def reader_privacy_text(record: Record) -> str:
    bound = record["reader_privacy"]
    epsilon = _rounded_up(bound["epsilon"], 3)
    # Past this, e^ε overflows, and promises nothing anyway.
    factor = _rounded_up(math.exp(min(epsilon, 700)), 4)
    return (
        f"ε = {epsilon:g} means that changing one value among {bound['n']:,} makes a window's "
        f"results at most {factor:,g} times as likely, but for a chance of "
        f"{np.format_float_positional(bound['delta'])}. This binds readers of the output, and not "
        "the collector."
    )


def _rounded_up(value: float, digits: int) -> float:
    """A bound must not be understated."""
    shown = float(f"{value:.{digits}g}")
    if shown >= value:
        return shown
    return shown + 10.0 ** (math.floor(math.log10(value)) - digits + 1)
