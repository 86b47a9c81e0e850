"""Counts energy and watches thresholds, on every site."""

from gateway.der.metering import Metering
from gateway.runtime.site import Site


def attach(site: Site) -> None:
    Metering(site.plant, site.keep)
