"""What forged reports do, and what the defence costs. See docs/forgeries.md."""
