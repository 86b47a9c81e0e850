"""SunSpec devices, which describe themselves as a chain of models."""
