"""Builds a site from its file and runs it, in real or virtual time."""
