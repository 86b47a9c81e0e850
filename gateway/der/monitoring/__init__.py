"""Measurements. `catalog.py` names each module."""
