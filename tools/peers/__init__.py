"""Independent protocol peers, for tests, benchmarks and the conformance script."""
