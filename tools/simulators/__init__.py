"""Stand-ins for real devices: `python -m tools.simulators --help`.

They are written from the devices' own facts and import nothing from the gateway, so that a mistake in a profile or a
codec is not repeated here.
"""
