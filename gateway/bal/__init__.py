"""The Battery Abstraction Layer. It opens no socket or file, and is given the time."""
