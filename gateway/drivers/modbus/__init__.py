"""Modbus devices: the line, register profiles and SunSpec."""
