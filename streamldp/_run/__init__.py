"""The ways to run: on files, in memory, live, and as a collector."""
