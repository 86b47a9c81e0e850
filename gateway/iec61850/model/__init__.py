"""The IEC 61850 data model: its types, and the tables that say which objects a battery has."""
