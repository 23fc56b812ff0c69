"""Text files that grow, and that may be rotated, truncated or replaced."""
