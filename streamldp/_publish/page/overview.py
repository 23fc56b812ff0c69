"""The top of the page, which says whether anything is wrong and where."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamldp._publish import figures, objectives, wording
from streamldp._publish.figures import Figure
from streamldp._publish.objectives import Band, Outcome
from streamldp._publish.page.curve_charts import spark_chart
from streamldp._publish.page.drawing import Chart, Shape
from streamldp._publish.page.status import KeyStatus, Measurement
from streamldp._publish.page.timeline import TimeRange, verdict_bars
from streamldp._sums.record_lines import ALL_KEYS, SeriesKey

_NAMED_KEYS = 6
# Beside the verdicts there is room for fewer figures than without them.
_FIGURES, _FIGURES_BESIDE_VERDICTS = 4, 2
# Thumbnails are most of the cost of a row.
_MOST_SPARKS = 200
# Among a hundred cells these would hide the alarms. They come by chance, or are about the curve:
# a figure that they touch has a mark of its own.
_MINOR_FLAGS = ("changed", "little information", "outside range", "spike")
# The label of each alarm's list, and the headline if it is the worst.
_ALARMS = {
    "missed": ("Missed", "An objective is missed"),
    "forged": ("Forged reports", "Some reports are forged"),
    "drift": ("Drift", "The values have drifted"),
    "silent": ("No recent window", "A measurement has gone silent"),
}


class Column(NamedTuple):
    name: str
    detail: str = ""
    style: str = ""
    is_sortable: bool = True


@dataclass
class Cell:
    """Each part is optional. `order` sorts the column, the highest first."""

    order: float | None = None
    link: str = ""
    verdict: str = ""
    outcomes: Sequence[Outcome] = ()
    figure: Figure | None = None
    bands: Sequence[Band] = ()
    good: Figure | None = None
    history: Sequence[list[Shape]] = ()
    spark: Chart | None = None
    text: str = ""
    note: str = ""
    flags: Sequence[str] = ()


class Row(NamedTuple):
    name: str
    heading: Cell
    cells: list[Cell]


def headline(measurements: Sequence[Measurement]) -> dict[str, Any] | None:
    """The answer in a sentence, the keys to look at, and how many verdicts are of each kind."""
    cells = [(each, status) for each in measurements for status in each.keys]
    verdicts = Counter(status.verdict for _, status in cells if status.verdict)
    alarms = {name: lines for name in _ALARMS if (lines := _raised(measurements, name))}
    if silent := [(each.name, each.address) for each in measurements if each.is_silent]:
        alarms["silent"] = silent
    missed = {status.key for _, status in cells if "missed" in status.alarms}
    is_keyed = any(each.is_keyed for each in measurements)
    count = max(len({s.key for _, s in cells}), *(m.snapshot.key_count for m in measurements))
    if missed and count > 1:
        verb = "misses" if len(missed) == 1 else "miss"
        text = f"{len(missed):,} of {wording.plural(count, 'key')} {verb} an objective"
    elif missed and len(cells) == 1:
        outcomes = objectives.outcomes(cells[0][1].shown.record)
        text = f"The objective {next(e.name for e in outcomes if e.status == 'missed')} is missed"
    elif alarms:
        text = _ALARMS[next(iter(alarms))][1]
    elif verdicts["met"]:
        text = (
            "Every objective is met" if verdicts["met"] == len(cells) else "No objective is missed"
        )
    elif verdicts["unsure"]:
        text = "The reports cannot tell whether the objectives are met"
    elif is_keyed:
        text = "No key has an alarm, and no objective is set"
    else:
        return None
    tone = "met" if verdicts["met"] > verdicts["unsure"] else "unsure"
    return {
        "text": text,
        "tone": "missed" if "missed" in alarms else "alarm" if alarms else tone,
        "places": [
            (_ALARMS[name][0], places[:_NAMED_KEYS], len(places[_NAMED_KEYS:]))
            for name, places in alarms.items()
            if is_keyed or len(measurements) > 1
        ],
        "verdicts": verdicts if len(cells) > 1 else {},
    }


def _raised(measurements: Sequence[Measurement], alarm: str) -> list[tuple[str, str]]:
    """The names and links of the keys that have an alarm."""
    found = [(m, status) for m in measurements for status in m.listed if alarm in status.alarms]
    found.sort(key=lambda pair: (pair[1].key is ALL_KEYS, pair[1].severity))
    return [
        (" · ".join(filter(None, [status.name * m.is_keyed, m.name])), m.link(status))
        for m, status in found
    ]


def measurement_table(
    measurements: Sequence[Measurement], ranges: Sequence[TimeRange]
) -> dict[str, Any]:
    """A row for each key and a column for each measurement."""
    statuses: dict[SeriesKey, dict[int, KeyStatus]] = {}
    for at, each in enumerate(measurements):
        for status in each.listed:
            statuses.setdefault(status.key, {})[at] = status

    def severity(key: SeriesKey) -> tuple[bool, list[float], float]:
        ranks, excesses = zip(*(each.severity for each in statuses[key].values()), strict=True)
        return key is not ALL_KEYS, [*sorted(ranks), float("inf")], min(excesses)

    rows = []
    for key in sorted(statuses, key=severity):
        cells = [Cell(note="no reports") for _ in measurements]
        for at, status in statuses[key].items():
            cells[at] = _verdict_cell(status)
            cells[at].link = measurements[at].link(status)
            cells[at].flags = [flag for flag in status.flags() if flag not in _MINOR_FLAGS]
            cells[at].note = _when(measurements[at], status)
            if not status.is_silent:
                cells[at].bands = objectives.bands(status.shown.record)
                cells[at].good = objectives.good_share(status.shown.record)
            cells[at].history = _history(status, ranges)
        rows.append(Row(status.name, Cell(), cells))
    columns = [Column(each.name, _subject(each), "panel") for each in measurements]
    return {"columns": columns, "rows": rows, "has_total": ALL_KEYS in statuses, "style": "grid"}


def key_table(measurement: Measurement, ranges: Sequence[TimeRange]) -> dict[str, Any]:
    """A row for each key of one measurement, with its verdict and its main figures."""
    assert measurement.lead, "a measurement with keys has a window"
    record = measurement.lead.record
    judged, bands = objectives.outcomes(record), objectives.bands(record)
    has_history = bool(judged) and any(len(each.windows) > 1 for each in measurement.listed)
    has_sparks = not (judged or bands) and measurement.lead.grid.kind in ("curve", "steps")
    taken = objectives.figure_names(record)
    others = [each for each in figures.main_figures(record) if each.name not in taken]
    most = _FIGURES_BESIDE_VERDICTS if judged else _FIGURES
    names = [others[at].name for at in figures.headlines(others, most)]
    on_phone = [others[at].name for at in figures.headlines(others, 0 if judged or bands else 3)]
    columns = [
        *[Column("objective", ", ".join(each.name for each in judged), "left")] * bool(judged),
        *[Column("share of values", style="left shares")] * bool(bands),
        *[Column("verdicts over time", "", "left shares wide-only", False)] * has_history,
        *[Column("distribution", "", "left shares wide-only", False)] * has_sparks,
        *(Column(name, style="" if name in on_phone else "wide-only") for name in names),
        Column("sampled reports" if "sampling" in record else "reports", style="wide-only"),
    ]

    def cells(rank: int, status: KeyStatus) -> Iterator[Cell]:
        shown = status.shown
        if judged:
            yield _verdict_cell(status)
        if bands:
            own, good = objectives.bands(shown.record), objectives.good_share(shown.record)
            order = -good.number if good else own[-1].share if own else None
            yield Cell(order, bands=own, good=good)
        if has_history:
            yield Cell(history=_history(status, ranges))
        if has_sparks:
            yield Cell(spark=spark_chart(shown) if rank < _MOST_SPARKS else None)
        by_name = {each.name: each for each in figures.main_figures(shown.record)}
        for figure in map(by_name.get, names):
            yield Cell(figure and figure.number, figure=figure)
        yield Cell(shown.n, text=f"{shown.n:,}")

    rows = [
        Row(
            status.name,
            Cell(
                link=measurement.link(status),
                verdict="silent" * status.is_silent,
                note=_when(measurement, status),
                flags=status.flags(),
            ),
            list(cells(rank, status)),
        )
        for rank, status in enumerate(measurement.listed)
    ]
    return {"columns": columns, "rows": rows, "has_total": bool(measurement.total), "style": ""}


def _verdict_cell(status: KeyStatus) -> Cell:
    rank, excess = status.severity
    # Within a rank, the further beyond the limit the worse.
    cell = Cell(-rank - excess / (2 + 2 * abs(excess)), verdict=status.verdict or "")
    if not status.is_silent:
        cell.outcomes = objectives.outcomes(status.shown.record)
        if not cell.outcomes:
            own = figures.main_figures(status.shown.record)
            cell.figure = next((own[at] for at in figures.headlines(own, 1)), None)
    return cell


def _history(status: KeyStatus, ranges: Sequence[TimeRange]) -> list[list[Shape]]:
    if not status.shown.record.get("objectives"):
        return []
    return [verdict_bars(status.windows, each) for each in ranges]


def _when(measurement: Measurement, status: KeyStatus) -> str:
    """A key's window, if it is not the one that the table is of."""
    if status.is_silent:
        return f"last heard {wording.window_text(status.shown.record)}"
    is_usual = measurement.lead is None or status.shown.end == measurement.lead.end
    return "" if is_usual else wording.window_text(status.shown.record)


def _subject(measurement: Measurement) -> str:
    """What a measurement's cells show."""
    if measurement.lead is None:
        return "no window yet"
    record = measurement.lead.record
    own = figures.main_figures(record)
    names = [each.name for each in objectives.outcomes(record)]
    names = names or [own[at].name for at in figures.headlines(own, 1)]
    return f"{', '.join(names)} {wording.unit_text(record)}".strip()
