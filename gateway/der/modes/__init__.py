"""The MESA modes, one module each. `mode` declares a mode, `run` is one at work, and `running` has a battery's runs."""
