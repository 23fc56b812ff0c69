"""How each key of a measurement stands now, the worst first."""

from __future__ import annotations

import hashlib
import math
import statistics
from collections import Counter
from collections.abc import Sequence

from streamldp._core.counts import Counts
from streamldp._publish import notes, objectives, wording
from streamldp._publish.compact import CompactRecord
from streamldp._publish.recent import RECENT, Snapshot, least_reports, window_to_show
from streamldp._sums.record_lines import ALL_KEYS, SeriesKey

# These keep a page to a few megabytes.
MOST_VIEWS = 30
MOST_LISTED_KEYS = 1_000
# Two weeks of days. An alarm within this many windows is still mentioned.
LISTED_WINDOWS = 14

_WORST_FIRST = ("missed", "forged", "drift", "missed earlier", "unsure", "silent", "met", "")
_LONGEST_KEY = 120
# A window is partly filled if it lacks half of the usual reports, and chance cannot explain that.
_PARTLY_FILLED, _CHANCE_DEVIATIONS = 0.5, 3


class KeyStatus:
    """One key's windows, of which `shown` leads. If it has none that is current, it is silent."""

    def __init__(self, key: SeriesKey, windows: Sequence[CompactRecord], current_end: float):
        self.key, self.windows = key, windows
        self.name = wording.shortened(wording.key_text(key), _LONGEST_KEY)
        # An anchor does not depend on the key's rank, so that a reloaded page stays on it.
        self.anchor = "key-" + hashlib.blake2b(ascii(key).encode(), digest_size=8).hexdigest()
        self.is_silent = windows[-1].end < current_end
        self.shown = window_to_show(windows)
        if self.shown.end < current_end:
            self.shown = windows[-1]
        self.alarms = [] if self.is_silent else notes.alarms(self.shown.record)
        self.verdict = "silent" if self.is_silent else objectives.worst_status(self.shown.record)
        recent = {
            alarm for each in windows[-LISTED_WINDOWS:] for alarm in notes.alarms(each.record)
        }
        self.past_alarms = sorted(recent - set(self.alarms))

    @property
    def severity(self) -> tuple[int, float]:
        """The worst key has the least."""
        state = self.alarms[0] if self.alarms else self.verdict or ""
        if not self.alarms and "missed" in self.past_alarms:
            state = "missed earlier"
        excess = objectives.excess(self.shown.record) if state == "missed" else 0
        return _WORST_FIRST.index(state), -excess

    def flags(self) -> list[str]:
        """Those of the shown window, and the alarms that are over."""
        flags = notes.flags(self.shown.record) + ["partly filled"] * bool(self.fill(self.shown))
        return flags * (not self.is_silent) + [f"{name} earlier" for name in self.past_alarms]

    def fill(self, window: CompactRecord) -> float | None:
        """Its share of the usual reports, if that is so low that it may be only partly filled."""
        usual = statistics.median_high(each.n for each in self.windows[-RECENT:])
        enough = min(usual * _PARTLY_FILLED, usual - _CHANCE_DEVIATIONS * math.sqrt(usual))
        return window.n / usual if window.n < enough and not window.record["cumulative"] else None


class Measurement:
    """The keys of one measurement. `address` leads to its page, and is empty on that page."""

    def __init__(
        self,
        snapshot: Snapshot,
        counts: Counts | None,
        name: str = "",
        address: str = "",
        now: float = -math.inf,
    ):
        self.snapshot, self.counts, self.address = snapshot, counts, address
        self.name = name
        keys = dict(snapshot.keys)
        if len(keys) == 2:
            keys.pop(ALL_KEYS, None)  # The total of one key says nothing new.
        self.is_keyed = any(key is not None for key in keys)
        current = _current_window(snapshot)
        end = current.end if current else -math.inf
        # Two windows behind the newest measurement, this one has no current window at all.
        self.is_silent = current is not None and now - end > 2 * (end - current.start)
        end = now if self.is_silent else end
        every = [KeyStatus(key, windows, end) for key, windows in keys.items()]
        by_size = {each.key: rank for rank, each in enumerate(every)}
        every.sort(key=lambda each: (each.key is not ALL_KEYS, each.severity))
        self.total = next((each for each in every[:1] if each.key is ALL_KEYS), None)
        self.keys = every[bool(self.total) :][:MOST_LISTED_KEYS]
        self.listed = [*filter(None, [self.total]), *self.keys]
        # Small keys are often unsure, and must not crowd the large ones out of the charts.
        notable = [each for each in self.keys if each.alarms or "missed" in each.past_alarms]
        by_interest = dict.fromkeys([*notable, *sorted(self.keys, key=lambda e: by_size[e.key])])
        self.viewed = [*filter(None, [self.total]), *list(by_interest)[:MOST_VIEWS]]
        # Its settings and its window stand for those of all keys.
        shown = [each.shown for each in self.listed]
        self.lead = max(shown, key=lambda e: (not e.is_withheld, e.end == end), default=None)

    def link(self, status: KeyStatus) -> str:
        return f"{self.address}#{status.anchor}" if status in self.viewed else self.address


def _current_window(snapshot: Snapshot) -> CompactRecord | None:
    """The latest closed window that is filled. A key may simply not have reached a later one."""
    recent = [each for windows in snapshot.keys.values() for each in windows[-RECENT:]]
    closed = [each for each in recent if each.record["final"]] or recent
    sizes: Counter[float] = Counter()
    for each in closed:
        sizes[each.end] += each.n
    if not (ends := sorted(sizes)[-RECENT:]):
        return None
    least = least_reports([sizes[end] for end in ends])
    end = max(end for end in ends if sizes[end] >= least)
    return next(each for each in closed if each.end == end)
