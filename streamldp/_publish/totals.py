"""The account of every row, in words. Rows that a limit per person drops are not rejected."""

from __future__ import annotations

from collections.abc import Iterator

from streamldp._core.counts import NOT_CHOSEN, OVER_CAP, Counts
from streamldp._publish.wording import printable

# One row in a hundred is enough to hold every value above p99.
_MATERIAL_SHARE = 0.01
_LEFT_OUT = {
    OVER_CAP: "left out by the cap per person",
    NOT_CHOSEN: NOT_CHOSEN,
}


def left_out(counts: Counts) -> dict[str, int]:
    return {text: counts.reasons[why] for why, text in _LEFT_OUT.items() if why in counts.reasons}


def left_out_text(counts: Counts) -> str:
    return "".join(f", {count:,} {text}" for text, count in left_out(counts).items())


def rejected(counts: Counts) -> int:
    return counts.rejected - sum(left_out(counts).values())


def totals_text(counts: Counts) -> str:
    """Without a final line end."""
    first = f"{counts.used:,} used, {rejected(counts):,} rejected, {counts.late:,} late"
    lines = [
        f"  {count} {reason}" + (f" ({places})" if places else "")
        for reason, count, places in rejections(counts)
    ]
    return "\n".join([first + left_out_text(counts), *lines])


def bias_text(counts: Counts) -> str:
    """A caution if so many rows were rejected that it may matter, or else nothing."""
    if not counts.used or rejected(counts) < _MATERIAL_SHARE * counts.rows:
        return ""
    (reason, _, _), *others = rejections(counts)
    return (
        f"{rejected(counts) / counts.rows:.1%} of the rows were rejected "
        f"({'most often: ' if others else ''}{reason}). "
        "If they differ from the rest, the estimates are biased."
    )


def rejections(counts: Counts) -> Iterator[tuple[str, str, str]]:
    """Each reason with its count and first places, the commonest first."""
    for reason, count in sorted(counts.reasons.items(), key=lambda item: (-item[1], item[0])):
        if reason in _LEFT_OUT:
            continue
        places = counts.places.get(reason, [])
        lines: dict[str, list[str]] = {}
        for source, line in places:
            lines.setdefault(printable(source), []).append(str(line))
        where = "; ".join(
            f"{source} line{'s' if len(numbers) > 1 else ''} {', '.join(numbers)}"
            for source, numbers in lines.items()
        )
        more = ", ..." if places and count > len(places) else ""
        yield printable(reason), f"{count:,}", where + more
