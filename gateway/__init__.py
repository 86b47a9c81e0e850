"""A gateway between batteries and utilities. The public Python API is `gateway.api`."""
