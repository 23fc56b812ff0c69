"""Estimates from the table of `cells` reports."""

from streamldp._estimate.cells.channel import channel_for
from streamldp._estimate.cells.record import check
from streamldp._estimate.cells.window import estimate

__all__ = ["channel_for", "check", "estimate"]
