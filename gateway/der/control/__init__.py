"""Demands and the arbiter, the meters and the load estimate, the site's limits, time, and a mode's view."""
