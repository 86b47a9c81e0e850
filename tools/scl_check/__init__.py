"""Checks an SCL file for what its schema cannot see. It shares no code with the gateway's own export."""
