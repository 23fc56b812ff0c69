"""Verdicts on objectives, from a key's own reports in as few recent windows as will do.

The bets of objective_bets.py are placed on the latest window first, then on older and older blocks.
While the figure is not on the side that they back, their winnings are a supermartingale. So by
Ville's inequality they reach 1 / LEVEL with a chance of at most LEVEL, however far back they go.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from streamldp._core.arrays import Floats, Ints, Mask
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import format_time
from streamldp._device.domain import Domain
from streamldp._device.protocol import Protocol, domain_of
from streamldp._estimate.cells.blocks import Blocks, stacked
from streamldp._estimate.cells.channel import Channel, channel_for
from streamldp._estimate.cells.objective_bets import Bets, bets_for, log_normals, value_cells
from streamldp._estimate.query import Objective
from streamldp._sums.record import Findings, Status, Verdict
from streamldp._sums.windows import WHOLE_INPUT, Window

# The chance of a wrong verdict in a window.
LEVEL = 1e-3

# Older windows say little of the present. Ten blocks reach this far in steps of about 1.7 times,
# with the latest two windows on their own, so that a breach is not diluted while it is new.
MOST_WINDOWS = 128
_MOST_BLOCKS = 10
_SINGLE_BLOCKS = 2

# A verdict that needs older windows is withheld if the newer ones fall short of them by this many
# deviations. Lower limits would make a steady verdict flicker. A stale "met" does more harm.
_DISSENT: dict[Status, float] = {"missed": 2.6, "met": 2.0}

# That is, unless they are this many deviations past the limit themselves: LEVEL, at the limit.
_ASSENT = 3.1

# For plans: how often a breach is to be told, and the log-normal's spread, that of typical latency.
_POWER = 0.9
_TYPICAL_SPREAD = 0.7


def remembered(blocks: Blocks, window: Window, table: Floats) -> Blocks:
    """Of sliding windows, only those that follow each other back to back are kept."""
    if not blocks.precede(window):
        return blocks
    return _up_to(blocks, window, table).merged(_MOST_BLOCKS, _SINGLE_BLOCKS)


def verdicts(
    domain: Domain,
    channel: Channel,
    objectives: Sequence[Objective],
    earlier: Sequence[Blocks],
    window: Window,
    counts: Floats,
) -> list[list[Verdict]]:
    """For each key, whose window's table is a row of `counts`."""
    held = [_up_to(blocks, window, table) for blocks, table in zip(earlier, counts, strict=True)]
    spans = stacked(held).cumsum(axis=1)
    sizes = spans.sum(axis=2).round().astype(np.int64).tolist()
    found: list[list[Verdict]] = [[] for _ in held]
    for objective in objectives:
        statuses: list[Status] = ["unsure"] * len(held)
        lengths = np.array([len(blocks) for blocks in held]) + 1
        for status, most in _DISSENT.items():
            bets = bets_for(domain, channel, objective, objective.at_most == (status == "missed"))
            needed, stands = _decisive(bets, spans, most)
            for row in np.flatnonzero(needed < lengths).tolist():
                statuses[row], lengths[row] = status if stands[row] else "unsure", needed[row]
        for row, blocks in enumerate(held):
            length = min(int(lengths[row]), len(blocks))
            start, windows = blocks.starts[-length], sum(blocks.windows[-length:])
            n = sizes[row][length - 1]
            found[row].append(verdict(objective, statuses[row], windows, start, n))
    return found


def verdict(objective: Objective, status: Status, windows: int, start: int, n: int) -> Verdict:
    since = None if start == WHOLE_INPUT.start else format_time(start)
    return {
        "objective": objective.text,
        "status": status,
        "windows": windows,
        "since": since,
        "n": n,
    }


def despite_clipping(objective: Objective, found: Verdict, findings: Findings) -> Verdict:
    """Reports count a value beyond the range at its end, though it may lie anywhere out there.

    So a mean that is short of its limit is not known to be, if values lie beyond that end.
    """
    if objective.q is not None or found["status"] == "unsure":
        return found
    is_low = objective.at_most == (found["status"] == "met")
    beyond = findings["above"] if is_low else findings["below"]
    is_clipped = any(caveat["code"] == "outside_range" for caveat in findings["warnings"])
    return {**found, "status": "unsure"} if is_clipped and beyond["lower"] > 0 else found


def reports_to_tell(protocol: Protocol, objective: Objective, breach: float) -> int | None:
    """How many reports give the verdict "missed" 9 times in 10, or None if no number does.

    `breach` is the true share of the values beyond the limit or, for the mean, the true mean. The
    values are taken to be log-normal, which hardly matters with a threshold at the limit.
    """
    domain, channel = domain_of(protocol), channel_for(protocol)
    if objective.q is None:
        excess = (breach - objective.limit) / (domain.high - domain.low)
        possible, kind = domain.low < breach < domain.high, "a mean in the range that misses it"
    else:
        excess = objective.q - (1 - breach if objective.at_most else breach)
        possible, kind = 0 < breach < 1, "a larger share beyond the limit than it allows"
    if not possible or (excess if objective.at_most else -excess) < 1e-12:
        raise StreamLDPError(f'{breach:g} is no breach of "{objective.text}". Give {kind}.')
    edges, ends, laws, _ = value_cells(domain, channel, objective)
    g, spreads, wanted = ends.mean(axis=0), np.array([_TYPICAL_SPREAD]), np.array([excess])
    (law,) = log_normals(domain, edges, spreads, lambda masses: masses @ g, wanted) @ laws
    bets = bets_for(domain, channel, objective, objective.at_most)
    means = law @ bets.log_payoffs
    margins = ndtri(_POWER) * np.sqrt(np.maximum(law @ bets.log_payoffs**2 - means**2, 0))
    # In steps of 2%. The bets that matter win and lose together, so each is at its own quantile.
    n = np.geomspace(10, 1e10, 1_048)[:, np.newaxis]
    weights = bets.log_weights(n[:, 0], MOST_WINDOWS * n[:, 0])
    won = np.logaddexp.reduce(n * means - np.sqrt(n) * margins + weights, axis=1)
    enough = n[won >= -math.log(LEVEL)]
    return math.ceil(enough[0, 0]) if len(enough) else None


def _up_to(blocks: Blocks, window: Window, table: Floats) -> Blocks:
    """The window, after the recent blocks that share no report with it."""
    oldest = window.end - MOST_WINDOWS * (window.end - window.start)
    return blocks.between(oldest, window.start).then(window, table)


def _decisive(bets: Bets, spans: Floats, most_dissent: float) -> tuple[Ints, Mask]:
    """By key: how many blocks decide (or too many, if none do), and whether the newer ones agree.

    `spans` (keys, blocks, codes) holds the counts of the newest block, the newest two, and so on.
    """
    rows, size = np.arange(len(spans)), spans.shape[1]
    won = bets.log_winnings(spans)
    # Clipped, since tiny and huge exponentials are slow, and change nothing.
    decides = np.exp(won.clip(-30, 30)).sum(axis=2) >= 1 / LEVEL
    last = decides.argmax(axis=1)
    whole = spans[rows, last]
    scores = bets.scores.T[won[rows, last].argmax(axis=1)]
    n, total = spans.sum(axis=2), whole.sum(axis=1, keepdims=True)
    own = (spans @ scores[:, :, np.newaxis])[:, :, 0]
    mean = own[rows, last, np.newaxis] / total
    variances = n * (whole * (scores - mean) ** 2).sum(axis=1, keepdims=True) / total
    # The best bet's score in each shorter span: z tests against the rest, and against the limit.
    dissents = n * mean - own > most_dissent * np.sqrt(variances * np.maximum(1 - n / total, 0))
    dissents &= (own < _ASSENT * np.sqrt(variances)) & (np.arange(size) < last[:, np.newaxis])
    return np.where(decides.any(axis=1), last + 1, size + 1), ~dissents.any(axis=1)
