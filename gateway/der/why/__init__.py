"""Why a battery's power is what it is. All of this is worked out on demand from the last pass, and changes nothing."""
