"""Reports, their sums by window and key, and the record. Nothing here sees a value."""
