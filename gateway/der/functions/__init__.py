"""The MESA functions: start and stop, the switch, the reserves, and the system's settings."""
