"""Air time per airport in 30-day windows, from batches of rows.

python pipelines/flights.py [Beam options]
"""

import sys
from importlib import resources
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from pyarrow import csv

from streamldp import Protocol
from streamldp.beam import PrivateDensity

FLIGHTS = str(resources.files("streamldp") / "_data" / "flights.csv.gz")
PROTOCOL = Protocol.cells(alpha=2, range=(0, 720), expected_n=9_000, resolution=1)


def show(record: dict[str, Any]) -> None:
    (median,) = record["quantiles"]
    print(record["window_start"], record["key"], record["n"], round(median["value"]), sep="\t")


def main(arguments: list[str]) -> None:
    options = PipelineOptions(["--runner=FnApiRunner", *arguments])
    with beam.Pipeline(options=options) as pipeline:
        _ = (
            pipeline
            | beam.Create([FLIGHTS])
            | "Read batches" >> beam.FlatMap(lambda path: iter(csv.open_csv(path)))
            | beam.WindowInto(beam.window.FixedWindows(30 * 86_400))
            | PrivateDensity(
                PROTOCOL, value="air_time", time="time_hour", key="origin", quantiles=[0.5]
            )
            | beam.Map(show)
        )


if __name__ == "__main__":
    main(sys.argv[1:])
