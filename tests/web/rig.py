"""The web face on a virtual site, called without a socket, so that a test sets the time and the caller's address."""

import json
from datetime import UTC, datetime

import httpx

from gateway.der.basics.roles import Role
from gateway.store.folder import StateFolder
from gateway.web.access.accounts import create_login
from gateway.web.alarm_list import AlarmList
from gateway.web.app import build_app
from gateway.web.context import API
from gateway.web.recent_log import recent_log
from tests.support.site import BANK, VirtualSite

TOKENS = [
    *({"name": role.value, "token": f"{role}-token", "role": role.value, "local": True} for role in Role),
    {"name": "tenant", "token": "tenant-token", "role": "facility_operator", "batteries": ["homes"], "local": True},
]
PROTOCOLS = """
dnp3: {listen: 0, masters: [{address: 1, role: utility_operator}], outstations: {bank: 12, container: 13}}
iec61850: {listen: 0, ied_name: GW}
"""
TARGET, ENABLED = "charge_discharge.target_w", "charge_discharge.enabled"


def site_text(more="", **web):
    return f"{BANK}{more}web: {json.dumps({'listen': 0, 'tokens': TOKENS} | web)}\n"


def command(unit, values, **more):
    return {"writes": [{"unit": unit, "signal": name, "value": value} for name, value in values.items()], **more}


def iso(utc_s):
    return datetime.fromtimestamp(utc_s, UTC).isoformat()


class Rig:
    def __init__(self, folder, text=None, clock=None):
        self.folder, text = folder, text or site_text()
        (folder / "site.yaml").write_text(text)
        self.state = StateFolder(folder / "state")
        self.site = VirtualSite(text, clock, self.state, folder)
        self.web = self.site.services["web"].web
        self.web.part(AlarmList)
        recent_log()
        self.app = build_app(self.web)

    def close(self):
        for callback in self.web.on_stop:
            callback()
        self.state.close()

    def client(self, who="facility_operator", host="127.0.0.1"):
        headers = {"Authorization": f"Bearer {who}-token"} if who else {}
        transport = httpx.ASGITransport(self.app, client=(host, 50000))
        return httpx.AsyncClient(transport=transport, base_url=f"http://gateway{API}", headers=headers)

    async def log_in(self, name="operator", role=Role.FACILITY_OPERATOR):
        """Return a client with the cookie and the CSRF token, and the password."""
        password, client = create_login(self.state.path, name, role), self.client(None)
        session = await client.post("/session", json={"name": name, "password": password})
        client.headers["X-CSRF-Token"] = session.json()["csrf_token"]
        return client, password

    async def get(self, path, **query):
        response = await self.client().get(path, params=query)
        assert response.status_code == 200, response.text
        return response.json()
