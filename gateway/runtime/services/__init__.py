"""Wires each face and job to the site. Every module has `attach(site)`; see `Site.attach_services`."""
