"""The IEC 61850 data model, SCL and MMS server."""
