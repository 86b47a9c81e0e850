"""Outstations that serve the points of a user's own IEEE 1815.2 profile."""
