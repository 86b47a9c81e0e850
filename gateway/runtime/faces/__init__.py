"""Joins each face to the site. A module here is imported only if the site file has its section."""
