"""The MESA modes, one module each. `mode` declares what they share, `run` carries it out, `running` keeps the set."""
