"""Scheduling (MESA-ESS Table 11, row 25). Its signals are declared with the rest of `gateway.der.schedules`."""

from gateway.der.schedules import slots

__all__ = ["slots"]
