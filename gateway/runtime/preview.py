"""The site as its next start would build it, for the commands that describe it. The state folder is only read."""

import logging
from dataclasses import replace

from gateway.config.site_file import SiteFile
from gateway.der.commands.ports import StorageError
from gateway.drivers.section import PolledBatterySection
from gateway.runtime.jobs import ratings
from gateway.runtime.site import Site
from gateway.store.folder import SETTINGS_FILE
from gateway.store.settings import copy_of_records

log = logging.getLogger(__name__)
_SHAPING_KINDS = ("topology", "iec61850")
"""The records that decide what the faces serve."""


def with_reported_ratings(config: SiteFile) -> SiteFile:
    """The site file with the power ratings that each device last reported, where its entry gives none."""
    try:
        reported = copy_of_records(config.site.state_dir / SETTINGS_FILE, [ratings.KIND]).records(ratings.KIND).all()
    except StorageError:
        return config  # `preview_site` says why
    completed = {
        name: section.completed(**reported[name])
        for name, section in config.batteries.items()
        if name in reported and isinstance(section, PolledBatterySection)
    }
    return replace(config, batteries={**config.batteries, **completed})


def preview_site(config: SiteFile) -> Site:
    try:
        site = Site(config, records=copy_of_records(config.site.state_dir / SETTINGS_FILE, _SHAPING_KINDS))
    except StorageError as error:
        log.warning("live topology changes and stored confRev values are left out: %s", error)
        return Site(config)
    if problem := site.amendments.problem:
        log.warning("%s", problem)
    return site
