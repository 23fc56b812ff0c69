"""Air time per airport in 30-day windows, from a file to a folder with a page.

python pipelines/flights.py OUT [Beam options]
"""

import sys
from importlib import resources
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from streamldp import Protocol
from streamldp.beam import Estimate, PrivatiseFiles, SumReports, WriteFolder

FLIGHTS = str(resources.files("streamldp") / "_data" / "flights.csv.gz")
PROTOCOL = Protocol.cells(alpha=2, range=(0, 720), expected_n=9_000, resolution=1)


def show(record: dict[str, Any]) -> None:
    (median,) = record["quantiles"]
    print(record["window_start"], record["key"], record["n"], round(median["value"]), sep="\t")


def main(out: str, *arguments: str) -> None:
    options = PipelineOptions(["--runner=FnApiRunner", *arguments])
    with beam.Pipeline(options=options) as pipeline:
        records = (
            pipeline
            | PrivatiseFiles(
                PROTOCOL, FLIGHTS, value="air_time", time="time_hour", key="origin", window="30d"
            )
            | beam.CombinePerKey(SumReports(PROTOCOL))
            | Estimate(PROTOCOL, quantiles=[0.5])
        )
        _ = records | beam.Map(show)
        _ = records | WriteFolder(out)


if __name__ == "__main__":
    main(*sys.argv[1:])
