"""Randomised rows: the only rows that exist outside the trusted folders."""

from __future__ import annotations

from dataclasses import dataclass

from streamldp._core.batch import Batch
from streamldp._device.protocol import Protocol


class Reports(Batch):
    """`data` holds integers, one report to a row."""


@dataclass(frozen=True)
class ReportSchema:
    """Reports under `protocol`. If `timed`, one without a time is rejected."""

    protocol: Protocol
    timed: bool
    # The column that says how many like reports a row stands for, in the result of a GROUP BY.
    count: str | None = None
    # Pairs of a field and its text, for a file in a folder such as key=eu.
    constants: tuple[tuple[str, str], ...] = ()
