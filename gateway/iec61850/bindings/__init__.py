"""Bindings translate between a data object and the signals of a DER. The `view` column of the tables names one."""
