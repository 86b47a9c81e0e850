"""Wires the IEC 61850 face to the site."""

import logging
from contextlib import suppress
from functools import partial

from gateway.der.commands.ports import StorageError
from gateway.iec61850.face import Iec61850Face
from gateway.iec61850.layout import Layout, SectionError
from gateway.iec61850.revisions import Revisions
from gateway.iec61850.section import Iec61850Section
from gateway.runtime.site import Site

_log = logging.getLogger(__name__)
_RECORDS, _REVISIONS = "iec61850", "revisions"


def layout_of(site: Site) -> Layout:
    """A site file without the section gets the defaults, so that its SCL can still be exported."""
    try:
        layout = Layout(site.config.section(Iec61850Section) or Iec61850Section(), site.plant, _revisions_of(site))
    except SectionError as error:
        raise site.config.error(("iec61850", *error.path), str(error)) from None
    for note in layout.notes:
        _log.warning("%s", note)
    return layout


def attach(site: Site) -> None:
    layout = layout_of(site)
    site.services["iec61850"] = Iec61850Face(layout, site.endpoints)
    site.ready_hooks.append(partial(_keep_revisions, site, layout.revisions))


def _revisions_of(site: Site) -> Revisions:
    try:
        return Revisions(site.records(_RECORDS).get(_REVISIONS))
    except StorageError as error:  # no reason to leave a battery without control
        _log.warning("confRev follows from the site file alone, and may fall: %s", error)
        return Revisions()


def _keep_revisions(site: Site, revisions: Revisions) -> None:
    """Not before the site is up: a start that fails has served nothing, and must raise no confRev of the next."""

    def save(*_: object) -> None:
        if revisions.unsaved:
            with suppress(StorageError):  # a failing disk has an alarm of its own, and each tick tries again
                site.records(_RECORDS).put(_REVISIONS, revisions.stored())
                revisions.unsaved = False

    save()
    site.plant.tick_hooks.append(save)  # for the batteries that come while it runs
