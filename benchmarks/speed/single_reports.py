"""The transforms on one report per element, as a message queue gives them. Prints the rate."""

import json

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from benchmarks.speed.others import print_rate
from streamldp import Client, Protocol
from streamldp.beam import Estimate, ParseReports, SumReports

ROWS = 1_000_000
START = 1_767_225_600


def main() -> None:
    protocol = Protocol.cells(alpha=1, range=(0, 1_000))
    client = Client(protocol)
    lines = [json.dumps(client.privatise(i, START + i)).encode() for i in range(1_000)]

    def run() -> None:
        with beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner"])) as pipeline:
            _ = (
                pipeline
                | beam.Impulse()
                | beam.FlatMap(lambda _: lines * (ROWS // len(lines)))
                | beam.WindowInto(beam.window.FixedWindows(3_600))
                | ParseReports(protocol, timed=True)
                | beam.CombinePerKey(SumReports(protocol))
                | Estimate(protocol)
            )

    print_rate(ROWS, run)


if __name__ == "__main__":
    main()
