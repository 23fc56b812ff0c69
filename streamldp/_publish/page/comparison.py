"""The page of a comparison, with the two distributions on one chart."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from streamldp._publish import differences, wording
from streamldp._publish.compact import CompactRecord
from streamldp._publish.page.curve_charts import (
    CROPPED_NOTE,
    cropped_axis,
    draw_estimate,
    empty_chart,
    legend_style,
)
from streamldp._publish.page.drawing import Chart
from streamldp._publish.page.template import filled
from streamldp._publish.page.writer import write_page
from streamldp._sums.record import Comparison

_STYLES = "estimate", "second"


def write_comparison_page(comparison: Comparison, path: Path) -> None:
    records, labels = differences.records(comparison), differences.labels(comparison)
    content = {
        "running": False,
        "links": (),
        "name": wording.value_text(records[0]),
        "is_named": bool(records[0]["value_name"]),
        "method": wording.method_text(records[0]),
        "sides": [
            {"label": label, "style": style, "n": record["n"], "when": wording.window_text(record)}
            for label, style, record in zip(labels, _STYLES, records, strict=True)
        ],
        "verdict": differences.verdict(comparison),
        "chart": _overlay([CompactRecord(record) for record in records], labels),
        "rows": differences.rows(comparison),
        "warnings": list(differences.side_warnings(comparison)),
        "notes": list(differences.comparison_notes(comparison)),
        "privacy": differences.privacy_text(comparison),
    }
    write_page(filled("comparison.html", content), Path(path))


def _overlay(sides: list[CompactRecord], labels: list[str]) -> Chart | None:
    if any(each.grid.kind == "none" for each in sides):
        return None
    chart = empty_chart(sides)
    chart.note = f"{'Bands' if sides[0].grid.kind == 'curve' else 'Whiskers'} are 95% intervals."
    highest = np.maximum(*(each.heights().value for each in sides))
    if cropped := cropped_axis(sides[0], highest / chart.y.high):
        chart.x, chart.note = cropped, f"{chart.note} {CROPPED_NOTE}"
    for index, (each, label, style) in enumerate(zip(sides, labels, _STYLES, strict=True)):
        draw_estimate(chart, each, style, index, len(sides))
        chart.legend[legend_style(each, style)] = label
    return chart
