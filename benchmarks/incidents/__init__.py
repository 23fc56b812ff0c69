"""Borrowing before, during and after an incident. See docs/benchmarks.md."""
