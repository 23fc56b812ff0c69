"""Estimates from the table of `cells` reports."""

from streamldp._estimate.cells.channel import channel_for
from streamldp._estimate.cells.record import check
from streamldp._estimate.cells.window import assess, change_p_values, estimate

__all__ = ["assess", "change_p_values", "channel_for", "check", "estimate"]
