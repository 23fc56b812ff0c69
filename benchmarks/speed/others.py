"""What streamldp is measured against: `python -m benchmarks.speed.others NAME [PATH]`.

The three samplers print their rate, with start-up and reading left out in their favour.
"""

import random
import sys
import time
from collections.abc import Callable
from typing import Any

COLUMNS = ["time", "latency"]
OUE_BINS = 64


def read_whole(path: str) -> None:
    if path.endswith(".parquet"):
        from pyarrow import parquet

        parquet.ParquetFile(path).read(COLUMNS)
    else:
        from pyarrow import csv

        csv.read_csv(path, convert_options=csv.ConvertOptions(include_columns=COLUMNS))


def read_in_batches(path: str) -> None:
    if path.endswith(".parquet"):
        from pyarrow import parquet

        batches = parquet.ParquetFile(path).iter_batches(columns=COLUMNS)
    else:
        from pyarrow import csv

        batches = csv.open_csv(path, convert_options=csv.ConvertOptions(include_columns=COLUMNS))
    for _ in batches:
        pass


def per_element_beam() -> None:
    import apache_beam as beam
    from apache_beam.options.pipeline_options import PipelineOptions

    rows = 300_000

    def privatise(row: int) -> Any:
        system = random.SystemRandom()
        kernel = max(0.0, 7.5 * (1 - ((row % 1_000 / 1_000 - 0.5) / 0.1) ** 2))
        z = kernel + 7.5 * (system.expovariate(1) - system.expovariate(1))
        return beam.window.TimestampedValue((None, (1, z, z * z)), row * 8)

    def run() -> None:
        with beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner"])) as pipeline:
            _ = (
                pipeline
                | beam.Impulse()
                | beam.FlatMap(lambda _: range(rows))
                | beam.Map(privatise)
                | beam.WindowInto(beam.window.FixedWindows(86_400))
                | beam.CombinePerKey(beam.combiners.TupleCombineFn(sum, sum, sum))
            )

    print_rate(rows, run)


def pure_ldp() -> None:
    from pure_ldp.frequency_oracles import UEClient, UEServer

    items = [random.randint(1, OUE_BINS) for _ in range(300_000)]
    client, server = UEClient(1, OUE_BINS, use_oue=True), UEServer(1, OUE_BINS, use_oue=True)

    def run() -> None:
        for item in items:
            server.aggregate(client.privatise(item))
        server.estimate_all(range(1, OUE_BINS + 1), suppress_warnings=True)

    print_rate(len(items), run)


def opendp() -> None:
    import opendp.prelude as dp

    dp.enable_features("contrib")
    values = [random.random() for _ in range(100_000)]
    space = dp.vector_domain(dp.atom_domain(T=float, nan=False)), dp.l1_distance(T=float)
    laplace = dp.m.make_laplace(*space, scale=1.0)
    print_rate(len(values), lambda: laplace(values))


def print_rate(rows: int, work: Callable[[], object]) -> None:
    began = time.perf_counter()
    work()
    print(rows / (time.perf_counter() - began))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
