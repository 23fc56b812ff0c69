"""Transforms from a pipeline's own elements to `(key, Summary)`."""

from collections.abc import Sequence
from typing import Any

import apache_beam as beam

from streamldp._core.errors import StreamLDPError, names_arguments
from streamldp._device.protocol import Protocol
from streamldp._ingest.beam_step import SumElements
from streamldp._ingest.schema import EventSchema, Names, ReadOptions
from streamldp._pipeline.job import NO_LIMIT, Job, make_limits
from streamldp._pipeline.settings import WindowSettings
from streamldp._pipeline.transforms.base import SumSource, counted, read_options
from streamldp._pipeline.transforms.sampling import candidates_for, chosen_sums
from streamldp._pipeline.transforms.upstream import assignment_for
from streamldp._sums.accumulator import Limits
from streamldp._sums.reports import ReportSchema
from streamldp._sums.summary import Summary


class Privatise(SumSource):
    """Randomise each value once, and emit `(key, Summary)` for each element's reports.

    Counters in the namespace `streamldp` hold the `used`, `rejected` and `left out` rows.

    Args:
        protocol: How to randomise.
        value: The field that holds the sensitive number, in records (mappings, named tuples,
            Rows) or batches (Arrow tables, data frames). Without it, an element is a number, an
            array, or a `(key, number or array)` pair.
        key: The public field, or fields, by which to keep rows apart.
        time: The field, or fields, with each row's time. Rows then go to their own windows.
        user: The field that names the person. A protocol with `per` needs it, and `time`.
        secret: At least 16 random bytes that key the people's pseudonyms. A streaming job with
            `user` needs it, and the same one after a restart. A batch job draws its own.
        keys: The only keys to accept. Rows with others are rejected.
        max_keys: Fail in `Estimate` if a window has more keys. By default there is no limit.
        **spelling: How the fields are written, as for `streamldp.estimate`: `decimal`, `unit`,
            `below`, `above`, `missing`, `time_format`, `date_order`, `year` and `timezone`.

    >>> protocol = Protocol.cells(alpha=1, range=(0, 500))
    >>> step = Privatise(protocol, value="spend", key="shop", decimal="comma")
    """

    @names_arguments
    def __init__(
        self,
        protocol: Protocol,
        *,
        value: str | None = None,
        key: Names = None,
        time: Names = None,
        user: str | None = None,
        secret: bytes | None = None,
        keys: Sequence[str | None] | None = None,
        max_keys: int | None = None,
        **spelling: Any,
    ):
        super().__init__(protocol)
        if value is None and (key or time or user):
            raise StreamLDPError("key=, time= and user= name fields of a record. Name value= too.")
        self._names_value = value is not None
        self._secret = secret
        # Bare values have their keys beside them, in pairs.
        columns = EventSchema("value", key="key")
        if value is not None:
            columns = EventSchema(value, time, key, user)
        self._timed = columns.time is not None
        limits = _limits(keys, max_keys)
        self._job = Job(protocol, columns, read_options(self, spelling), None, limits=limits)
        if (user is not None or secret is not None) and not self._job.sampling:
            raise StreamLDPError(
                "user= and secret= need a protocol with per= and one_in=. For a cap per person and "
                "window, use PrivatiseFiles."
            )

    def expand(self, events: beam.PCollection) -> beam.PCollection:
        job = self._job
        assignment = assignment_for(events, timed=self._timed, step=None)
        schema = job.schema if self._names_value else None
        candidates = job.sampling and candidates_for(events, job.sampling, self._secret)
        step = SumElements(job.protocol, schema, job.options, job.limits, assignment, candidates)
        if not job.sampling:
            return counted(events, "Randomise", step, tuple[Any, Summary])
        drawn = counted(events, "Randomise", step, tuple[bytes, Any])
        return chosen_sums(drawn, job.protocol, job.sampling, assignment)


class ParseReports(SumSource):
    """Check devices' reports, and emit `(key, Summary)` for each element.

    An element is a JSON line or a dict, a list of them, or an Arrow table. Counters are as for
    `Privatise`.

    Args:
        protocol: The one that the devices use. Other reports are rejected.
        timed: Put each report in the window of its own `time`, not that of its element.
        keys, max_keys: As for `Privatise`. Anyone can invent a key, so give a stream `keys`.

    >>> step = ParseReports(Protocol.cells(alpha=1, range=(0, 500)), timed=True)
    """

    @names_arguments
    def __init__(
        self,
        protocol: Protocol,
        *,
        timed: bool = False,
        keys: Sequence[str | None] | None = None,
        max_keys: int | None = None,
    ):
        super().__init__(protocol)
        self._timed = timed
        schema, limits = ReportSchema(protocol, timed), _limits(keys, max_keys)
        self._job = Job(protocol, schema, ReadOptions(), None, limits=limits)

    def expand(self, reports: beam.PCollection) -> beam.PCollection:
        job = self._job
        assignment = assignment_for(reports, timed=self._timed, step=job.protocol.granularity)
        step = SumElements(job.protocol, job.schema, job.options, job.limits, assignment)
        return counted(reports, "Check", step, tuple[Any, Summary])


def _limits(keys: Any, max_keys: int | None) -> Limits:
    most = NO_LIMIT if max_keys is None else max_keys
    return make_limits(WindowSettings(keys=keys, max_keys=most, max_windows=NO_LIMIT))
