"""Curves: what is stored, who may change it, and how a mode follows it."""
