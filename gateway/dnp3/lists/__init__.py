"""Outstations whose points are the rows of a user's own spreadsheet."""
