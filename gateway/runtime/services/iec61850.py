"""Wires the IEC 61850 face to the site."""

import logging

from gateway.iec61850.face import Iec61850Face
from gateway.iec61850.layout import Layout, SectionError
from gateway.iec61850.section import Iec61850Section
from gateway.runtime.site import Site

_log = logging.getLogger(__name__)


def layout_of(site: Site) -> Layout:
    """A site file without the section gets the defaults, so that its SCL can still be exported."""
    try:
        layout = Layout(site.config.section(Iec61850Section) or Iec61850Section(), site.plant)
    except SectionError as error:
        raise site.config.error(("iec61850", *error.path), str(error)) from None
    for note in layout.notes:
        _log.warning("%s", note)
    return layout


def attach(site: Site) -> None:
    site.services["iec61850"] = Iec61850Face(layout_of(site), site.endpoints)
