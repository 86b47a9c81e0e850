"""Data tables: MESA points, logical nodes and device profiles."""
