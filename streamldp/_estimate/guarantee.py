"""The privacy statement that every window record carries."""

import math
from bisect import bisect_right
from functools import lru_cache

from streamldp._device.protocol import Protocol
from streamldp._estimate import amplification
from streamldp._sums.record import ReaderPrivacy

# A window's n is rounded down to one of these, so that a run computes few bounds. That adds up to
# about 16% to ε.
_SIZES = [
    lead * 10**power
    for power in range(8)
    for lead in (10, 12, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90)
]

# A gain smaller than a tenth is not worth a sentence.
_WORTH_STATING = 0.9


def guarantee(protocol: Protocol, *, on_devices: bool | None, cap: int | None, slides: bool) -> str:
    """`on_devices` is whether values were randomised before they came here, if that is known."""
    alpha = protocol.alpha
    sentences = [
        f"Each event is locally private at α = {alpha:.15g}: no report is more than "
        f"{_factor(alpha)} times as likely under one value as under another."
    ]
    if protocol.per:
        sentences.append(
            f"A person or device reports one event in {protocol.one_in:,}, and at most one per "
            f"{protocol.per}, so loses at most {alpha:.15g} per {protocol.per} in this "
            "measurement. Losses add up over periods. n counts sampled reports, not events."
        )
    elif cap is None:
        sentences.append("Losses add up, so a person with m events loses up to m times α.")
    else:
        # A sliding window straddles two of the spans that are capped.
        events = 2 * cap if slides else cap
        sentences.append(
            f"Each person has at most {events} event{'s' * (events > 1)} in a window, so loses "
            f"at most {events * alpha:.15g} per window. Losses add up over windows."
        )
    sentences.append("Times, keys, counts and missing values are not hidden.")
    if on_devices is not None:
        sentences.append(
            "Values were randomised before they reached the collector."
            if on_devices
            else "The machine that ran this read the raw values."
        )
    return " ".join(sentences)


def reader_guarantee(
    protocol: Protocol,
    n: int,
    *,
    provisional: bool,
    slides: bool,
    cumulative: bool,
    open_to_senders: bool,
    forged: bool,
    on_devices: bool | None,
) -> tuple[ReaderPrivacy | None, str]:
    """What readers of a record can learn, and the sentences that say so, where that is known.

    The bound needs n reports that a reader only ever sees added up. Two records that share some
    reports give away the sums of the rest, which may be a single one. So it is withheld if the
    run may publish any window twice (`provisional`), and if windows overlap. It also needs
    reports whose noise the reader does not know, which forged ones are not.
    """
    if provisional or slides or cumulative or open_to_senders or forged or n < _SIZES[0]:
        return None, ""
    size = _SIZES[bisect_right(_SIZES, n) - 1]
    bound, words = _reader_bound(protocol, size, on_devices is False)
    return bound.copy() if bound else None, words


@lru_cache(maxsize=1024)
def _reader_bound(protocol: Protocol, n: int, own_noise: bool) -> tuple[ReaderPrivacy | None, str]:
    blanket, delta = amplification.Blanket.of(protocol), amplification.DELTA
    epsilon = amplification.epsilon(blanket, n, delta, amplification.COARSE_BINS)
    epsilon = amplification.rounded_up(epsilon, 2)
    if epsilon > _WORTH_STATING * blanket.alpha:
        return None, ""
    whose = f"for each person or device per {protocol.per}, " if protocol.per else ""
    words = (
        "Someone who sees only these results learns less, since each "
        f"{'sampled report' if protocol.per else 'event'} is hidden among at least {n:,}: "
        f"{whose}ε = {epsilon:g} in place of α, with δ = {delta:g}. That does not bind the "
        "collector, or anyone else who sees reports."
    )
    if not own_noise:
        words += " It assumes that the reports are honest, and that the reader sent none of them."
    return {"epsilon": epsilon, "delta": delta, "n": n}, words


def _factor(alpha: float) -> str:
    """e^α, rounded up."""
    return f"{math.ceil(100 * math.exp(alpha)) / 100:,.2f}" if alpha < 20 else f"e^{alpha:g}"
