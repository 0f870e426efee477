"""Speed, memory and long statistical runs. See docs/benchmarks.md."""
