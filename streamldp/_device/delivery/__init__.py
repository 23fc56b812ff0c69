"""Sends reports to a collector. It sees no values."""
