"""Estimates from the table of `cells` reports."""

from streamldp._estimators.cells.record import change_p_value, check, estimate

__all__ = ["change_p_value", "check", "estimate"]
