"""The privacy statement that every window record carries."""

import math


def guarantee(alpha: float, *, on_devices: bool | None, cap: int | None, slides: bool) -> str:
    """`on_devices` is whether values were randomised before they came here, if that is known."""
    sentences = [
        f"Each event is locally private at α = {alpha:.15g}: no report is more than "
        f"{_factor(alpha)} times as likely under one value as under another."
    ]
    if cap is None:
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


def _factor(alpha: float) -> str:
    """e^α, rounded up."""
    return f"{math.ceil(100 * math.exp(alpha)) / 100:,.2f}" if alpha < 20 else f"e^{alpha:g}"
