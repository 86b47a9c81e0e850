"""Joins each job to the site. `gateway.runtime.assembly` lists them."""
