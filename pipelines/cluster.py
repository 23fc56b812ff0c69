"""A collector for a cluster: devices' reports in, a summary and an estimate per window out.

    python pipelines/cluster.py PROTOCOL 'reports/*.jsonl' OUT --window 3600 [--streaming] \
        --runner=PortableRunner --job_endpoint=HOST:PORT --environment_type=...

With --streaming the files are followed as they grow. Any unbounded source of report lines, such
as Beam's ReadFromKafka, can take the place of `ReadLines`.
"""

import argparse
import hashlib
import io
import json
import time
from collections.abc import Iterator
from contextlib import suppress
from statistics import median_low
from typing import Any
from urllib.parse import quote

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.io.restriction_trackers import OffsetRange, OffsetRestrictionTracker
from apache_beam.io.watermark_estimators import ManualWatermarkEstimator
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions
from apache_beam.utils.timestamp import Duration, Timestamp

from streamldp import Protocol
from streamldp.beam import Estimate, ParseReports, SumReports

BATCH_BYTES = 2**21
LATENESS_SECONDS = 5
VOTERS = 15
# File systems allow names of 255 bytes.
LONGEST_KEY_IN_A_NAME = 200


class FromTheStart(beam.RestrictionProvider):
    def initial_restriction(self, path: str) -> OffsetRange:
        return OffsetRange(0, 2**62)

    def create_tracker(self, restriction: OffsetRange) -> OffsetRestrictionTracker:
        return CheckpointsOnly(restriction)

    def restriction_size(self, path: str, restriction: OffsetRange) -> int:
        return 1


class CheckpointsOnly(OffsetRestrictionTracker):
    def try_split(self, fraction_of_remainder: float) -> Any:
        # Splitting off bytes that may never be written would hold the watermark for ever.
        return None if fraction_of_remainder else super().try_split(0)


class ReadLines(beam.DoFn):
    """Lists of a file's lines, with a watermark that trails their times."""

    def __init__(self, follow: bool):
        self.follow = follow

    def process(
        self,
        path: str,
        tracker: Any = beam.DoFn.RestrictionParam(FromTheStart()),
        watermark: Any = beam.DoFn.WatermarkEstimatorParam(
            ManualWatermarkEstimator.default_provider()
        ),
    ) -> Iterator[Any]:
        if watermark.current_watermark() is None:
            watermark.set_watermark(Timestamp(0))
        with FileSystems.open(path) as file:
            if offset := tracker.current_restriction().start:
                file.seek(offset)
            while lines := self.whole_lines(file):
                offset += sum(map(len, lines))
                if not tracker.try_claim(offset - 1):
                    return
                yield beam.window.TimestampedValue(lines, watermark.current_watermark())
                with suppress(ValueError, TypeError, KeyError, RecursionError):
                    # No one device's clock is believed, and none past our own or backwards.
                    claimed = median_low(json.loads(line)["time"] for line in lines[-VOTERS:])
                    latest = min(claimed, int(time.time()))
                    watermark.set_watermark(Timestamp(latest - LATENESS_SECONDS))
                if file.tell() != offset:
                    file.seek(offset)
        if self.follow:
            tracker.defer_remainder(Duration(0.5))
        else:
            tracker.try_claim(tracker.current_restriction().stop)

    def whole_lines(self, file: Any) -> list[bytes]:
        lines = io.BytesIO(file.read(BATCH_BYTES) + file.readline()).readlines()
        return [line for line in lines if line.endswith(b"\n")] if self.follow else lines


def save(
    keyed: tuple[Any, str], folder: str, kind: str, window: Any = beam.DoFn.WindowParam
) -> None:
    key, text = keyed
    # One file per window and key, so that a retry replaces what it wrote before.
    label = quote(json.dumps(key), safe="")
    if len(label) > LONGEST_KEY_IN_A_NAME:
        label = hashlib.sha256(label.encode()).hexdigest()
    name = f"{kind}-{window.start.seconds()}-{label}.json"
    with FileSystems.create(FileSystems.join(folder, name)) as file:
        file.write(text.encode() + b"\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("protocol", type=Protocol.load)
    parser.add_argument("reports")
    parser.add_argument("out")
    parser.add_argument("--window", type=int, default=3_600, help="seconds")
    given, beam_arguments = parser.parse_known_args()
    options = PipelineOptions(["--runner=FnApiRunner", *beam_arguments])
    follow = options.view_as(StandardOptions).streaming
    paths = [file.path for file in FileSystems.match([given.reports])[0].metadata_list]
    if not paths:
        parser.exit(1, f"Error: no file matches {given.reports}. Check the path.\n")
    with beam.Pipeline(options=options) as pipeline:
        lines = pipeline | beam.Create(paths) | beam.ParDo(ReadLines(follow))
        lines.is_bounded = not follow
        sums = (
            lines
            | beam.WindowInto(beam.window.FixedWindows(given.window))
            | ParseReports(given.protocol, timed=True)
            | beam.CombinePerKey(SumReports(given.protocol))
        )
        _ = (
            sums
            | "Summary text" >> beam.MapTuple(lambda key, summary: (key, summary.to_json()))
            | "Save summaries" >> beam.Map(save, given.out, "summary")
        )
        _ = (
            sums
            | Estimate(given.protocol)
            | "Estimate text" >> beam.Map(lambda record: (record["key"], json.dumps(record)))
            | "Save estimates" >> beam.Map(save, given.out, "estimate")
        )


if __name__ == "__main__":
    main()
