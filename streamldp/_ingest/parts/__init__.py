"""Files, in stretches that a worker can read by itself."""
