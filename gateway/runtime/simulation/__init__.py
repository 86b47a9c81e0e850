"""Runs a site in virtual time, for `simulate` and for tests."""
