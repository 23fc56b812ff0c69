"""Says when a region's latency changes, from log records with durations such as "12.5ms".

python pipelines/alerts.py [Beam options]
"""

import random
import sys
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from streamldp import Protocol
from streamldp.beam import PrivateDensity

PROTOCOL = Protocol.cells(alpha=2, range=(1, 10_000), scale="log", expected_n=2_000)


def requests(hour: int) -> Iterator[list[dict[str, str]]]:
    """A made-up log, in which phones in the east slow down at 06:00."""
    for region, device in [("east", "phone"), ("east", "desktop"), ("west", "phone")]:
        median = 160 if (region, device) == ("east", "phone") and hour >= 6 else 80
        fields = {"at": f"2026-03-01T{hour:02}:30:00Z", "region": region, "device": device}
        yield [
            {**fields, "took": f"{median * random.lognormvariate(0, 0.6):.1f}ms"}
            for _ in range(2_000)
        ]


def alerts(record: dict[str, Any]) -> Iterator[str]:
    if drift := record.get("drift"):
        median, p95 = drift["quantiles"]
        yield (
            f"{record['key']} since {drift['since']}: median {median['value']:+.0f} ms, "
            f"p95 {p95['value']:+.0f} ms (p = {record['change']['p_value']:.2g} against last hour)"
        )


def main(arguments: list[str]) -> None:
    options = PipelineOptions(["--runner=FnApiRunner", *arguments])
    with beam.Pipeline(options=options) as pipeline:
        _ = (
            pipeline
            | beam.Create(range(9))
            | beam.FlatMap(requests)
            | beam.WindowInto(beam.window.FixedWindows(3_600))
            | PrivateDensity(
                PROTOCOL, value="took", unit="ms", time="at", key=["region", "device"], points=0
            )
            | beam.FlatMap(alerts)
            | beam.Map(print)
        )


if __name__ == "__main__":
    main(sys.argv[1:])
