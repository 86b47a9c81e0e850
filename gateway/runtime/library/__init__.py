"""Runs the batteries of a Python program: alone, or as a site behind the faces."""
