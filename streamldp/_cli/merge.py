"""`merge`: saved summaries, added by window and key and estimated afresh."""

from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

from streamldp._cli import settings
from streamldp._cli.publisher import print_totals, publishing
from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._estimate.series import Exposure, Series
from streamldp._ingest.schema import ReadOptions
from streamldp._pipeline.job import released
from streamldp._publish.folder.files import SUMMARIES
from streamldp._publish.page.writer import ESTIMATES
from streamldp._sums import roll_up
from streamldp._sums.record_lines import read_records
from streamldp._sums.summary import Summary
from streamldp._sums.windows import Group, Windowing


def run_merge(given: SimpleNamespace) -> None:
    zone = ReadOptions(timezone=given.timezone).timezone
    protocol, sums = saved_sums(given.sources)
    if getattr(given, "window", None):
        longer = None if given.window == "all" else Windowing.parse(given.window, None, zone)
        sums = roll_up.into_windows(sums, longer)
    if getattr(given, "total", False):
        sums = roll_up.into_total(sums)
    exposure = Exposure(slides=roll_up.overlap(sums))
    series = Series(
        protocol,
        settings.query(given, protocol),
        given.cumulative,
        zone,
        *saved_name(given.sources),
        exposure,
    )
    counts = Counts(used=sum(summary.n for summary in sums.values()))
    with publishing(given) as publisher:
        publisher.publish_all(released(series, sums, with_sums=bool(given.out)), counts)
    print_totals(counts)


def saved_sums(sources: tuple[Path, ...]) -> tuple[Protocol, dict[Group, Summary]]:
    return roll_up.added([path / SUMMARIES if path.is_dir() else path for path in sources])


def saved_name(sources: tuple[Path, ...]) -> tuple[str | None, str | None]:
    """The value's name and unit. Sums have neither, but the records beside them may."""
    with suppress(StreamLDPError):
        for record in read_records(sources[0] / ESTIMATES):
            return record["value_name"], record.get("unit")
    return None, None
