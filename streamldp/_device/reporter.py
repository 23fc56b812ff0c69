"""From a value to the collector: choose it, pay for it, randomise it, and queue the report."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterable
from datetime import datetime
from typing import Any
from urllib.parse import quote

from numpy.typing import ArrayLike

from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._device.budget import Budget
from streamldp._device.client import Client, chosen_events, reports_of
from streamldp._device.delivery.http import base_url, is_visible_ascii, request
from streamldp._device.delivery.outbox import FLUSH_SECONDS, Outbox
from streamldp._device.events import checked_events
from streamldp._device.protocol import Protocol


class Reporter:
    """Randomises values and delivers the reports to `streamldp serve`, in the background.

    Reports go in batches, and are sent again until the collector confirms them. Every loss shows
    in `counts`, and its cause is logged once. Threads may share a reporter, and a forked process
    gets its own queue. Leaving a `with` block, or the program, waits up to 10 s for the queue.

    Args:
        collector: The collector's address.
        measurement: The name of the measurement whose protocol to fetch now. By default, the
            collector's first.
        protocol: The protocol itself, in place of fetching it. A device can then start offline.
        budget: The most α to spend. By default there is no limit.
        token: The bearer token, if the collector asks for one.
        path: If the protocol samples, a file in which to count this device's events, as in
            `Client`. Without one the counter is in memory, and starts again with the process.

    >>> protocol = Protocol.cells(alpha=1, range=(0, 720))
    >>> reporter = Reporter("http://127.0.0.1:8470", protocol=protocol, budget=Budget(5, "1d"))
    >>> reporter.counts
    {'accepted': 0, 'rejected': 0, 'not_chosen': 0, 'over_budget': 0, 'dropped': 0, 'waiting': 0}

    Then call `reporter.report(130.0, key="eu")` for each value.
    """

    def __init__(
        self,
        collector: str,
        *,
        measurement: str | None = None,
        protocol: Protocol | None = None,
        budget: Budget | None = None,
        token: str | None = None,
        path: str | os.PathLike[str] | None = None,
    ):
        self._collector = base_url(collector)
        if token is not None and not (isinstance(token, str) and is_visible_ascii(token)):
            raise StreamLDPError("The token must be ASCII text with no spaces or line breaks.")
        if protocol is None:
            protocol = _fetch_protocol(self._collector, measurement)
        elif measurement is not None:
            raise StreamLDPError("Give measurement= or protocol=, not both.")
        self._client = Client(protocol, budget, path=path)
        self._token = token
        self._outboxes: dict[int, Outbox] = {}

    def report(
        self, value: float, time: float | datetime | None = None, key: str | None = None
    ) -> bool:
        """Queue a report of one value, without waiting for the network. False if none was made.

        Args:
            value: A finite number. Anything else raises StreamLDPError and costs nothing.
            time: Epoch seconds or a datetime with a zone. By default the report counts in the
                window in which it arrives.
            key: The series that the value belongs to. Like the time, it is not hidden.
        """
        return self.report_many([value], None if time is None else [time], [key]) == 1

    def report_many(
        self,
        values: ArrayLike,
        times: Iterable[Any] | None = None,
        keys: Iterable[str | None] | None = None,
    ) -> int:
        """Queue reports for the values, in order, and give how many were made.

        The arguments are those of `Client.privatise_many`. A full queue takes none of the values,
        and any other takes all that are chosen and that the budget pays for.
        """
        events = checked_events(values, times, keys)
        outbox = self._outbox()
        if not outbox.admits(len(events.values)):
            return 0
        chosen = chosen_events(self._client, events)
        reports = reports_of(self._client, chosen)
        not_chosen = len(events.values) - len(chosen.values)
        outbox.add(reports, not_chosen, over_budget=len(chosen.values) - len(reports))
        return len(reports)

    def flush(self, seconds: float = FLUSH_SECONDS) -> bool:
        """Send now, and wait at most `seconds`. True once nothing is waiting."""
        seconds = fields.number(seconds, "The seconds to wait")
        return self._outbox().flush(min(seconds, threading.TIMEOUT_MAX))

    @property
    def counts(self) -> dict[str, int]:
        """What became of this process's values. Each is in exactly one of the counts.

        The collector has `accepted` or `rejected` its report, or it was `not_chosen` by sampling,
        or `over_budget`, or `dropped` for a reason that is logged, or it is still `waiting`.
        """
        return self._outbox().counts

    def _outbox(self) -> Outbox:
        # A forked child must leave the parent's reports to the parent, or they would count twice.
        process = os.getpid()
        if process not in self._outboxes:
            outbox = Outbox(self._collector + "reports", self._token)
            self._outboxes.setdefault(process, outbox)
        return self._outboxes[process]

    def __enter__(self) -> Reporter:
        return self

    def __exit__(self, *error: object) -> None:
        self.flush()

    def __reduce__(self) -> tuple[Any, ...]:
        raise StreamLDPError("A Reporter cannot be copied. Make one in each process.")

    def __repr__(self) -> str:
        return f"<Reporter to {self._collector}>"


def _fetch_protocol(collector: str, measurement: str | None) -> Protocol:
    name = "protocol" if measurement is None else f"protocols/{quote(str(measurement), safe='')}"
    url = f"{collector}{name}.json"
    answer = request(url)
    if answer.outcome != "ok":
        raise StreamLDPError(
            f"There is no protocol from {url}: {answer.text}. Check the address and the "
            "measurement's name, or give protocol= to start without the collector."
        )
    try:
        return Protocol.from_json(answer.text)
    except StreamLDPError as error:
        raise StreamLDPError(f"{url}: {error}") from None
