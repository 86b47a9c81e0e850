"""Conformance script, benchmarks and device simulators. Not installed with the gateway."""
