"""Event times, however they are written."""
