"""Speed and memory, each case beside its baseline. Run with `python -m benchmarks`."""
