"""Starts the upload of readings."""

from gateway.cloud.section import DataPlatformSection
from gateway.runtime.site import Site


def attach(site: Site) -> None:
    section = site.config.section(DataPlatformSection)
    if section is not None and site.state is not None and not site.virtual:
        from gateway.cloud.supabase import Upload

        site.services["upload"] = Upload(site.plant, section, site.state.path)
