"""Borrowing before, during and after an incident. See docs/borrowing.md."""
