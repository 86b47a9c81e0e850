"""Drivers for physical batteries and meters, found by entry point."""
