"""Plain records in one-minute windows, with an early, an on-time and a late pane.

python pipelines/panes.py
"""

import random
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms import trigger

from streamldp import Protocol
from streamldp.beam import Estimate, Privatise, SumReports

PROTOCOL = Protocol.laplace(alpha=2, range=(40, 180), at=[70], expected_n=1_000)


def heart_rates(count: int, second: int) -> list[Any]:
    return [
        beam.window.TimestampedValue({"ward": "east", "bpm": random.gauss(72, 9)}, second)
        for _ in range(count)
    ]


def show(record: dict[str, Any]) -> None:
    (point,) = record["points"]
    print(record["key"], record["pane"]["timing"], record["n"], point["density"], sep="\t")


def main() -> None:
    # A scripted stream stands in for a real one. Only this local runner can play it.
    stream = (
        TestStream()
        .add_elements(heart_rates(600, second=10))
        .add_elements(heart_rates(300, second=40))
        .advance_watermark_to(70)
        .add_elements(heart_rates(100, second=50))
        .advance_watermark_to_infinity()
    )
    options = PipelineOptions(["--runner=BundleBasedDirectRunner", "--streaming"])
    with beam.Pipeline(options=options) as pipeline:
        _ = (
            pipeline
            | stream
            | beam.WindowInto(
                beam.window.FixedWindows(60),
                trigger=trigger.AfterWatermark(
                    early=trigger.AfterCount(500), late=trigger.AfterCount(1)
                ),
                accumulation_mode=trigger.AccumulationMode.ACCUMULATING,
                allowed_lateness=300,
            )
            | Privatise(PROTOCOL, value="bpm", key="ward")
            | beam.CombinePerKey(SumReports(PROTOCOL))
            | Estimate(PROTOCOL)
            | beam.Map(show)
        )


if __name__ == "__main__":
    main()
