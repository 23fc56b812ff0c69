"""Running totals of air time, by New York's calendar months.

python pipelines/monthly.py [Beam options]
"""

import sys
from importlib import resources
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from pyarrow import csv

from streamldp import Protocol
from streamldp.beam import CalendarWindows, PrivateDensity

FLIGHTS = str(resources.files("streamldp") / "_data" / "flights.csv.gz")
PROTOCOL = Protocol.cells(alpha=1, range=(0, 720), resolution=1)


def show(record: dict[str, Any]) -> None:
    (p95,) = record["quantiles"]
    print(record["window_end"], record["n"], p95["lower"], p95["upper"], sep="\t")


def main(arguments: list[str]) -> None:
    options = PipelineOptions(["--runner=FnApiRunner", *arguments])
    with beam.Pipeline(options=options) as pipeline:
        _ = (
            pipeline
            | beam.Create([FLIGHTS])
            | "Read batches" >> beam.FlatMap(lambda path: iter(csv.open_csv(path)))
            | beam.WindowInto(CalendarWindows("1mo", timezone="America/New_York"))
            | PrivateDensity(
                PROTOCOL, value="air_time", time="time_hour", cumulative=True, quantiles=[0.95]
            )
            | beam.Map(show)
        )


if __name__ == "__main__":
    main(sys.argv[1:])
