"""Apache Beam transforms. `streamldp run` is this pipeline:

    PrivatiseFiles(...) | CombinePerKey(SumReports(protocol)) | Estimate(...) | WriteFolder(...)

`ReadReports` starts it from files of devices' reports. `Privatise` and `ParseReports` start it from
a pipeline's own elements, in Beam's windows. `PrivateDensity` is `Privatise` to `Estimate` in one.
"""

from inspect import signature
from typing import Any

import apache_beam as beam

from streamldp._device.protocol import Protocol
from streamldp._ingest.schema import Names
from streamldp._pipeline.transforms.base import WithProtocol
from streamldp._pipeline.transforms.calendar import CalendarWindows
from streamldp._pipeline.transforms.combine import SumReports
from streamldp._pipeline.transforms.elements import ParseReports, Privatise
from streamldp._pipeline.transforms.estimate import Estimate
from streamldp._pipeline.transforms.files import PrivatiseFiles, ReadReports
from streamldp._pipeline.transforms.folder import WriteFolder

__all__ = [
    "CalendarWindows",
    "Estimate",
    "ParseReports",
    "PrivateDensity",
    "Privatise",
    "PrivatiseFiles",
    "ReadReports",
    "SumReports",
    "WriteFolder",
]


class PrivateDensity(WithProtocol):
    """`Privatise`, `SumReports` per key and `Estimate`, in one.

    Args:
        protocol: How to randomise.
        value, key, time: As for `Privatise`.
        **estimate_options: Any other argument of `Estimate` or `Privatise`.

    >>> protocol = Protocol.cells(alpha=1, range=(1, 10_000), scale="log")
    >>> step = PrivateDensity(protocol, value="took", unit="ms", quantiles=[0.95])
    """

    def __init__(
        self,
        protocol: Protocol,
        *,
        value: str | None = None,
        key: Names = None,
        time: Names = None,
        **estimate_options: Any,
    ):
        super().__init__(protocol)
        names = signature(Estimate.__init__).parameters.keys()
        asked = {name: each for name, each in estimate_options.items() if name in names}
        others = {n: each for n, each in estimate_options.items() if n not in names - {"timezone"}}
        self._privatise = Privatise(protocol, value=value, key=key, time=time, **others)
        self._estimate = Estimate(protocol, **asked)

    def expand(self, events: beam.PCollection) -> beam.PCollection:
        sums = events | self._privatise | beam.CombinePerKey(SumReports(self._protocol))
        return sums | self._estimate
