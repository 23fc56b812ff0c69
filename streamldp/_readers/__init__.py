"""Files and byte streams to batches."""
