"""What forged reports do, and what the defence costs. See docs/benchmarks.md."""
