"""The MESA functions: start and stop, the switch, the reserves, leases, and the system's settings."""
