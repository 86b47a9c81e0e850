"""The site as its next start would build it, for the commands that describe it. The state folder is only read."""

import logging

from gateway.config.site_file import SiteFile
from gateway.der.ports import StorageError
from gateway.runtime.site import Site
from gateway.store.folder import SETTINGS_FILE
from gateway.store.settings import copy_of_records

log = logging.getLogger(__name__)
_SHAPING_KINDS = ("topology", "iec61850")
"""The records that decide what the faces serve."""


def preview_site(config: SiteFile) -> Site:
    try:
        site = Site(config, records=copy_of_records(config.site.state_dir / SETTINGS_FILE, _SHAPING_KINDS))
    except StorageError as error:
        log.warning("live topology changes and stored confRev values are left out: %s", error)
        return Site(config)
    if problem := site.amendments.problem:
        log.warning("%s", problem)
    return site
