"""The MESA modes, one module each."""
