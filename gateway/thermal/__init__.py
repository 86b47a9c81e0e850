"""Thermal loads as batteries."""
