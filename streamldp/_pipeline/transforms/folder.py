"""The transform that writes records out."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import apache_beam as beam

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError, arguments_named
from streamldp._pipeline.output import InParts, Write, refuse_overwriting, released
from streamldp._pipeline.transforms import upstream
from streamldp._pipeline.transforms.base import SumSource, into_global_window
from streamldp._pipeline.transforms.files import FileSource, splits_of
from streamldp._pipeline.transforms.series_steps import END, Estimated, ToRecords
from streamldp._publish.folder.files import OutputFolder
from streamldp._sums.windows import key_order


class Destination(NamedTuple):
    open: Callable[[Counts], AbstractContextManager[Write]]
    """Called on the worker that writes."""
    with_sums: bool


class WriteFolder(beam.PTransform):
    """Write the folder of `--out`: records as JSON Lines and CSV, sums, row totals and a page.

    Apply it directly to `Estimate`, in a batch pipeline whose keys are text. One worker writes.

    Args:
        folder: A path on a file system that the workers have. Its files appear when all is done.

    >>> step = WriteFolder("results")
    """

    def __init__(self, folder: str | os.PathLike[str]):
        super().__init__()
        if "://" in os.fspath(folder):
            raise StreamLDPError("WriteFolder needs a path, and not a URL. Mount the bucket.")
        self._folder = Path(folder).absolute()
        self._destination: Destination | None = None

    def display_data(self) -> dict[str, Any]:
        return {"folder": str(self._folder)}

    def expand(self, records: beam.PCollection) -> Any:
        last_step = getattr(records.producer.transform, "fn", None)
        if not isinstance(last_step, ToRecords) or not upstream.is_batch(records):
            raise StreamLDPError(
                "WriteFolder needs the sums and every window. Apply it directly to Estimate or "
                "PrivateDensity, in a batch pipeline."
            )
        (estimated,) = records.producer.inputs
        if not last_step.in_order:
            estimated = _put_in_order(estimated)
        destination = self._destination
        if destination is None:
            sources = upstream.sources_of(records, SumSource)
            splits = (
                s for each in sources if isinstance(each, FileSource) for s in splits_of(each)
            )
            refuse_overwriting(self._folder, (split.path for split in splits))
            destination = Destination(partial(_folder, self._folder, last_step.with_total), True)
        return estimated | "Write" >> beam.ParDo(_Write(destination))


def writer_for(destination: Destination) -> WriteFolder:
    """The command's, which has standard output to write too."""
    transform = WriteFolder(os.devnull)
    transform._destination = destination
    return transform


@contextmanager
def _folder(path: Path, with_total: bool, _: Counts) -> Iterator[Write]:
    with arguments_named(), OutputFolder(path, total=with_total, notice=warnings.warn) as folder:
        yield folder.write


class _Write(beam.DoFn):
    """Takes the row counts, the records and `END`, which one call of the step before emits."""

    _SPLIT = "This runner split the records among bundles. Use one that fuses adjacent steps."

    def __init__(self, destination: Destination):
        self._destination = destination

    def setup(self) -> None:
        self._open = ExitStack()
        self._parts: InParts | None = None

    def process(self, element: Any) -> None:
        if isinstance(element, Counts):
            self._open.close()
            self._parts = InParts(
                self._open.enter_context(self._destination.open(element)), element
            )
        elif self._parts is None:
            raise StreamLDPError(self._SPLIT)
        elif isinstance(element, Estimated):
            summary = element.summary if self._destination.with_sums else None
            self._parts.add(released(element.span, element.record, summary))
        else:
            self._parts.finish()
            self._parts = None
            self._open.close()

    def finish_bundle(self) -> None:
        if self._parts is not None:
            raise StreamLDPError(self._SPLIT)

    def teardown(self) -> None:
        self._open.close()


def _put_in_order(estimated: Any) -> Any:
    if upstream.on_dask(estimated):
        raise StreamLDPError("On Dask, WriteFolder needs sums from PrivatiseFiles or ReadReports.")
    totals = [
        each | f"Leave windows {number}" >> into_global_window()
        for number, each in enumerate(upstream.totals_before(estimated))
    ]
    return (
        (estimated, *totals)
        | beam.Flatten()
        | "To one key" >> beam.Map(lambda each: ("", each)).with_output_types(tuple[str, Any])
        | "Gather" >> beam.GroupByKey()
        | "Sort" >> beam.FlatMap(_sorted).with_output_types(Any)
    )


def _sorted(gathered: tuple[str, Iterable[Any]]) -> Iterator[Any]:
    elements = list(gathered[1])
    estimated = [each for each in elements if isinstance(each, Estimated)]
    names = {(each.span, each.record["key"], each.summary is None) for each in estimated}
    if len(names) < len(estimated) or any(not isinstance(key, str | None) for _, key, _ in names):
        raise StreamLDPError(
            "WriteFolder needs one record for each window and key, and keys that are text. "
            "Drop early and late triggers, and convert the keys with str."
        )
    counts = [each for each in elements if isinstance(each, Counts)]
    # Sums that were made elsewhere come with no account of their rows.
    rows = sum(each.summary.n for each in estimated if each.summary)
    yield Counts.total_of(counts) if counts else Counts(used=rows)
    yield from sorted(estimated, key=lambda e: (e.span, not e.summary, key_order(e.record["key"])))
    yield END
