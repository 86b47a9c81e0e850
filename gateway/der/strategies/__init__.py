"""The site controller: strategies that earn a battery's keep, as the arbiter's lowest tier."""
