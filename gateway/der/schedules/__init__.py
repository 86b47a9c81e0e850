"""Schedules: what is stored, when it runs, and which one wins. `modes/timetable.py` runs them."""
