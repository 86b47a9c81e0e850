"""The MESA-ESS DNP3 outstation."""
