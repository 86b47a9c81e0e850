"""Benchmarks. Each module with a `run()` is one; `python -m tools.bench [NAME ...]` prints their figures."""
