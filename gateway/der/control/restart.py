"""Internal signals that one run of the gateway stores for its next start."""

from gateway.der.signals.signal import Scope, internal

AGE_UNKNOWN = internal("restart.age_unknown", False).name
"""The site has run without this battery, so its stored targets may be of any age."""
COMMANDS_MISSING = internal("restart.commands_missing", type=str, scope=Scope.SITE).name
"""Why stored commands may be missing, until the site is released from the lockout that this caused."""
