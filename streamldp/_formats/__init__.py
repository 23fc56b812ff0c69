"""Bytes, lines and Arrow buffers, for the readers of events and of reports alike."""
