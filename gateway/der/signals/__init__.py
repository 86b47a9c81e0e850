"""What a signal is, the units that hold signals and alarms, and how their changes are published."""
