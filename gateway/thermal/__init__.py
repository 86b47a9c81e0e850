"""Thermal loads as batteries. "The paper" in these modules is the one that docs/thermal-identification.md names."""
