"""The transform from sums to records."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import apache_beam as beam

from streamldp._core.errors import StreamLDPError, names_arguments
from streamldp._device.protocol import Protocol
from streamldp._estimate.series import Series
from streamldp._ingest.schema import ReadOptions
from streamldp._pipeline.beam_internals import declare_windowing
from streamldp._pipeline.job import NO_LIMIT, Job, check_drift_settings, make_query
from streamldp._pipeline.settings import QuerySettings, from_options
from streamldp._pipeline.transforms import upstream
from streamldp._pipeline.transforms.base import SumSource, WithProtocol, job_of, series_of
from streamldp._pipeline.transforms.files import FileSource, is_commanded
from streamldp._pipeline.transforms.series_steps import (
    ToRecords,
    estimated_from_files,
    estimated_in_windows,
)
from streamldp._sums.accumulator import Limits


class Estimate(WithProtocol):
    """Turn sums into a record for each window and key: a dict ready for JSON.

    The records are those of `streamldp run`. Sums in Beam's windows give records in the same
    windows, each with a `pane` that holds its timing and index. An early pane is not `final`.

    Args:
        protocol: The one that the sums share.
        estimator, at, points, quantiles, shares, objectives, season, min_shift, explain, borrow,
            min_n, cumulative, total: What to estimate, as for `streamldp.estimate`.
        timezone: The zone in which pages show the windows. By default that of the windows.

    >>> step = Estimate(Protocol.cells(alpha=1, range=(0, 500)), quantiles=[0.5, 0.95], points=0)
    """

    @names_arguments
    def __init__(
        self,
        protocol: Protocol,
        *,
        estimator: str | None = None,
        at: Sequence[float] | None = None,
        points: int | None = None,
        quantiles: Sequence[float] | None = None,
        shares: Sequence[Sequence[float]] = (),
        objectives: Sequence[str] = (),
        season: str | None = None,
        min_shift: str | float | None = None,
        explain: bool = False,
        borrow: bool = True,
        min_n: int = 0,
        cumulative: bool = False,
        total: bool = False,
        timezone: str | None = None,
    ):
        super().__init__(protocol)
        query = make_query(protocol, from_options(QuerySettings, locals()))
        self._series = Series(protocol, query, cumulative, total=total)
        self._timezone = timezone and ReadOptions(timezone=timezone).timezone

    @names_arguments
    def expand(self, summaries: beam.PCollection) -> beam.PCollection:
        sources = upstream.sources_of(summaries, SumSource)
        if sum(bool(source and job_of(source).sampling) for source in sources) > 1:
            raise StreamLDPError(
                "Each of these inputs is sampled by itself, so a person could count in each. "
                "Join the events, or name all the files, before they are randomised."
            )
        series = _described(self._series, sources)
        if any(isinstance(source, FileSource) for source in sources):
            return self._from_files(summaries, series, sources)
        upstream.refuse_dask_windows(summaries)
        upstream.refuse_cut_windows(summaries)
        windowing = summaries.windowing
        grid, slides = (
            upstream.windowing_of(windowing.windowfn),
            upstream.overlaps(windowing.windowfn),
        )
        if series.cumulative and (slides or windowing.allowed_lateness.micros):
            raise StreamLDPError(
                "Running totals need windows that neither overlap nor take late rows. "
                "Drop cumulative=, or the slide and allowed_lateness."
            )
        if grid or isinstance(windowing.windowfn, beam.window.GlobalWindows):
            step = grid.rough_step if grid else None
            check_drift_settings(series.query, step, "Add a WindowInto.")
        zone = self._timezone or (grid.zone if grid and grid.zone != "UTC" else series.timezone)
        exposure = replace(
            series.exposure, slides=slides, provisional=upstream.has_panes(windowing)
        )
        keys = min((job_of(source).limits.keys for source in sources if source), default=NO_LIMIT)
        series = replace(series, timezone=zone, exposure=exposure)
        estimated = estimated_in_windows(summaries, series, Limits(keys))
        records = estimated | "Records" >> beam.ParDo(ToRecords(series.total, in_order=False))
        declare_windowing(records, windowing)
        return records

    def _from_files(self, sums: Any, series: Series, sources: list[Any]) -> Any:
        alike = all(isinstance(source, FileSource) for source in sources)
        if not alike or len({job_of(source).windowing for source in sources}) > 1:
            raise StreamLDPError(
                "Sums from files can be joined only with those from files in the same windows. "
                "Estimate them apart."
            )
        # The job checks that its windows suit the query.
        job = replace(job_of(sources[0]), query=series.query, cumulative=series.cumulative)
        series = replace(
            series, timezone=self._timezone or series.timezone, total=series.total or job.total
        )
        estimated = estimated_from_files(sums, series, job.limits, not is_commanded(sources[0]))
        return estimated | "Records" >> beam.ParDo(ToRecords(self._series.total, in_order=True))


def estimate_for(job: Job) -> Estimate:
    """The command's, whose query is checked already."""
    transform = Estimate(job.protocol)
    transform._series = job.series()
    return transform


def _described(series: Series, sources: list[SumSource | None]) -> Series:
    """With what the sources agree on about their sums. Nothing is claimed of unknown ones."""
    known = [series_of(source) for source in sources if source]
    if len(known) < len(sources):
        return series
    agreed = {
        name: getattr(known[0], name)
        for name in ("value_name", "unit", "timezone")
        if len({getattr(each, name) for each in known}) == 1
    }
    exposure = known[0].exposure
    if len(known) > 1:
        # A person may be in each source, so no cap holds for them together.
        alike = len({each.exposure.on_devices for each in known}) == 1
        on_devices = exposure.on_devices if alike else None
        exposure = replace(exposure, cap=None, pick=None, on_devices=on_devices)
    return replace(series, exposure=exposure, **agreed)
