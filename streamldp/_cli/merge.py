"""`merge`: saved summaries, added by window and key and estimated afresh."""

from pathlib import Path
from types import SimpleNamespace

from streamldp._cli import read_settings, settings
from streamldp._cli.publisher import print_totals, publishing
from streamldp._collect.saved_summaries import read_summaries
from streamldp._collect.summary import Summary
from streamldp._collect.windows import Group
from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._estimate.guarantee import guarantee
from streamldp._estimate.series import Reporter
from streamldp._publish.folder.files import SUMMARIES
from streamldp._run.sharing import release_series


def run_merge(given: SimpleNamespace) -> None:
    zone = read_settings.read_options(given).timezone
    paths = [source / SUMMARIES if source.is_dir() else source for source in given.sources]
    if len({path.resolve() for path in paths}) < len(paths):
        raise StreamLDPError("A file is named twice, and its rows would count twice. Name it once.")
    protocol, merged = _added(paths)
    privacy = guarantee(protocol.alpha, on_devices=None, cap=None, slides=False)
    reporter = Reporter(settings.query(given, protocol), privacy, None, zone, given.cumulative)
    counts = Counts(used=sum(summary.n for summary in merged.values()))
    with publishing(given) as publisher:
        series = release_series(reporter, merged.items(), share=True)
        publisher.publish_all((released for _, released in series), counts)
    print_totals(counts)


def _added(paths: list[Path]) -> tuple[Protocol, dict[Group, Summary]]:
    merged: dict[Group, Summary] = {}
    empty = None
    for path in paths:
        for group, summary in read_summaries(path):
            # Adding to the first protocol's empty summary refuses any other protocol.
            empty = empty or Summary(summary.protocol)
            merged[group] = merged.get(group, empty) + summary
    assert empty is not None
    return empty.protocol, merged
