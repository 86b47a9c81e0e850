"""Measurements. Every module here is imported by the catalog."""
