"""What borrowing from other windows and keys gains and costs. See docs/benchmarks.md."""
