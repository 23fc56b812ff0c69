"""Runs on inputs that do not end: watermarks and checkpoints."""
