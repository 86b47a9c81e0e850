"""What one run leaves for the next to act on."""

from gateway.der.signals import internal

AGE_UNKNOWN = internal("restart.age_unknown", False).name
"""The site has run without this battery, so its stored targets may be of any age."""
