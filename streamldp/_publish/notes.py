"""The sentences that stand beside estimates, on the page and in the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from streamldp._publish import wording
from streamldp._publish.figures import Figure, quantile_name, shown_step
from streamldp._sums.record import Movement, Record

FLAG_MEANINGS = {
    "changed": "the distribution differs from the window before, at the 5% level.",
    "drift": "the distribution has moved away from what it was, slowly or at once.",
    "provisional": "the window was still open, so more rows may belong to it.",
    "withheld": "the window has fewer reports than --min-n, so it has no estimates.",
}
MARK_MEANINGS = {
    "vague": "the reports cannot pin this figure down, so read its interval and not its value.",
    "at_least": "the figure may lie above the range, where values cannot be told apart.",
    "at_most": "the figure may lie below the range, where values cannot be told apart.",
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
        "drift": "drift" in record,
        "provisional": not record["final"],
        "withheld": record.get("withheld"),
    }
    names = [name for name, is_raised in raised.items() if is_raised]
    return list(dict.fromkeys(names + [warning_name(each["code"]) for each in record["warnings"]]))


def warning_name(code: str) -> str:
    return wording.printable(code).replace("_", " ")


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


def drift_text(record: Record) -> str:
    """Since when, which way and how far, to follow the word "drift"."""
    drift = record["drift"]
    since = wording.time_text(
        wording.local_time(drift["since"], record), *wording.local_ends(record) or ()
    )
    moves = "; ".join(_movement(each, record) for each in drift["quantiles"])
    return f"since {since}: {moves}" if moves else f"since {since}"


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
