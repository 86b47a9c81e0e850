"""The HTTP API and the console."""

from gateway.runtime.reconfiguring.topology import LiveTopology
from gateway.runtime.site import Site
from gateway.web.context import Web
from gateway.web.listener import Listener
from gateway.web.ports import SiteFileEditor
from gateway.web.section import WebSection


def build(site: Site, section: WebSection, editor: SiteFileEditor) -> None:
    site.services["web"] = WebFace(site, section, editor)
    site.listens_on["web", "listen"] = section.listen


class WebFace:
    def __init__(self, site: Site, section: WebSection, editor: SiteFileEditor) -> None:
        self._endpoints = site.endpoints
        self.web = Web(
            plant=site.plant,
            section=section,
            state_dir=site.config.site.state_dir,
            records=site.records,
            views=site.views,
            site_file=editor,
            topology=LiveTopology(site),
            lease_server=site.lease_server,
        )

    async def start(self) -> None:
        self._listener = Listener(self.web)
        self._endpoints["web"] = str(self._listener.start())

    async def stop(self) -> None:
        await self._listener.stop()
