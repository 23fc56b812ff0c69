"""TRUSTED. Reads raw events, and lets only their reports out, through `reader`."""
