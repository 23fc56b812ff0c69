"""Values to reports, on the device that owns them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from datetime import datetime
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamldp._core.errors import StreamLDPError
from streamldp._device.budget import Budget
from streamldp._device.counter import EventCounter
from streamldp._device.events import Events, checked_events
from streamldp._device.protocol import REPORT_FORMAT, Protocol, randomise, sampling_of


class Client:
    """Randomises values, and leaves their delivery to you. `Reporter` also delivers them.

    Args:
        protocol: How to randomise. The collector must use the same one.
        budget: The most α to spend. By default there is no limit.
        path: If the protocol samples, a file in which to count this device's events. Processes and
            protocols may share it. Without one the counter is in memory, so each restart, fork
            and new client can make another report in the period.

    >>> protocol = Protocol.cells(alpha=1, range=(0, 720))
    >>> client = Client(protocol, Budget(alpha=1, period="1w"))
    >>> client.privatise(130.0, time=1772355642, key="eu")["time"]
    1772355600
    >>> client.privatise(95.0) is None
    True
    """

    def __init__(
        self,
        protocol: Protocol,
        budget: Budget | None = None,
        *,
        path: str | os.PathLike[str] | None = None,
    ):
        if not isinstance(protocol, Protocol):
            raise StreamLDPError("A client needs a Protocol. Read one with Protocol.load(path).")
        if budget is not None and not isinstance(budget, Budget):
            raise StreamLDPError('The budget must be a Budget, such as Budget(5, "1d").')
        if budget is not None and not budget._affords(protocol.alpha):
            raise StreamLDPError(
                f"One report costs alpha = {protocol.alpha:g}, which is more than the whole "
                "budget. Raise the budget, or use a protocol with a smaller alpha."
            )
        self._protocol = protocol
        self._budget = budget
        sampling = sampling_of(protocol)
        self._counter = sampling and EventCounter(sampling, protocol.fingerprint, path)

    def privatise(
        self, value: float, time: float | datetime | None = None, key: str | None = None
    ) -> dict[str, Any] | None:
        """A report to send as JSON, or None if the event is not chosen or the budget is spent.

        To retry a delivery, send the same report again: a second call would spend α again.

        Args:
            value: A finite number. Anything else raises StreamLDPError and costs nothing.
            time: Epoch seconds or a datetime with a zone. It is rounded down, but not hidden.
            key: The series that the value belongs to. It is not hidden.
        """
        reports = self.privatise_many([value], None if time is None else [time], [key])
        return reports[0] if reports else None

    def privatise_many(
        self,
        values: ArrayLike,
        times: Iterable[Any] | None = None,
        keys: Iterable[str | None] | None = None,
    ) -> list[dict[str, Any]]:
        """Reports for the values, in order, stopping short if the budget runs out.

        If the protocol samples, they all count in the current period of the device's clock,
        whatever their times, so at most one is chosen. If any entry is refused, nothing is
        spent or counted.

        Args:
            values: A flat list or array of finite numbers.
            times: One time for each value, as in `privatise`, or an array of datetime64 in UTC.
            keys: One key, or None, for each value.
        """
        return reports_of(self, chosen_events(self, checked_events(values, times, keys)))

    def __repr__(self) -> str:
        return f"<Client of protocol {self._protocol.fingerprint}>"


# These are functions so that they stay out of the class's public surface.
def chosen_events(client: Client, events: Events) -> Events:
    if client._counter is None:
        return events
    chosen = client._counter.choose(len(events.values))
    values, seconds, keys = events
    return Events(
        values[chosen], None if seconds is None else seconds[chosen], keys and keys[chosen]
    )


def reports_of(client: Client, events: Events) -> list[dict[str, Any]]:
    """Pay first, then randomise as many of the events as were paid for."""
    protocol, budget = client._protocol, client._budget
    count = len(events.values)
    if budget is not None:
        count = budget._spend(protocol.alpha, count)
    rows = randomise(protocol, events.values[:count]).tolist() if count else []
    stamps: Iterable[int | None] = repeat(None)
    if events.seconds is not None:
        step = protocol.granularity
        stamps = (events.seconds // step * step).astype(np.int64).tolist()
    name = protocol.fingerprint
    return [
        {"format": REPORT_FORMAT, "protocol": name, "time": stamp, "key": key, "z": row}
        for row, stamp, key in zip(rows, stamps, events.keys or repeat(None), strict=False)
    ]
