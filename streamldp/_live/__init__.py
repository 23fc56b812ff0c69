"""Runs on inputs that do not end: sources, watermarks and checkpoints."""
