"""What the public transforms share."""

from dataclasses import fields, replace
from typing import Any

import apache_beam as beam
from apache_beam.transforms import trigger
from apache_beam.transforms.window import GlobalWindows

from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._estimate.series import Series
from streamldp._ingest.beam_step import TOTALS, CountingDoFn
from streamldp._ingest.schema import ReadOptions
from streamldp._pipeline.job import Job
from streamldp._pipeline.transforms.upstream import is_batch, on_dask


class WithProtocol(beam.PTransform):
    def __init__(self, protocol: Protocol):
        super().__init__()
        if not isinstance(protocol, Protocol):
            raise StreamLDPError("The first argument must be a streamldp.Protocol.")
        self._protocol = protocol

    def display_data(self) -> dict[str, Any]:
        return {"protocol": self._protocol.fingerprint, "alpha": self._protocol.alpha}


class SumSource(WithProtocol):
    """A transform that makes sums. `Estimate` finds it upstream, to say what they are sums of."""

    _job: Job
    _names_value = True


def job_of(source: SumSource) -> Job:
    return source._job


def series_of(source: SumSource) -> Series:
    series = source._job.series()
    return series if source._names_value else replace(series, value_name=None)


def read_options(transform: SumSource, given: dict[str, Any]) -> ReadOptions:
    if unknown := sorted(given.keys() - {each.name for each in fields(ReadOptions)}):
        raise TypeError(f"{type(transform).__name__} has no argument {unknown[0]!r}")
    return ReadOptions(**given)


def into_global_window(**more: Any) -> Any:
    return beam.WindowInto(
        GlobalWindows(),
        trigger=trigger.DefaultTrigger(),
        accumulation_mode=trigger.AccumulationMode.DISCARDING,
        **more,
    )


def counted(elements: Any, label: str, step: CountingDoFn, output_type: Any) -> Any:
    """The step's output. Where `WriteFolder` could follow, it has a second, of row counts."""
    step.with_totals = is_batch(elements) and not on_dask(elements)
    transform = beam.ParDo(step).with_output_types(output_type)
    if not step.with_totals:
        return elements | label >> transform
    output, _ = elements | label >> transform.with_outputs(TOTALS, main="main")
    return output
