"""What the team sees: the page, the records and the metrics."""
