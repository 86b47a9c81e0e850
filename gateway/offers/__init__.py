"""Flexibility offers."""
