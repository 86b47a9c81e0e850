"""A real gateway, a slow SunSpec device behind it, and the people who use its console."""

import json
import subprocess
import sys
from contextlib import ExitStack

import httpx

from gateway.der.basics.roles import Role
from gateway.web.access.accounts import create_login
from tests.support.console import expect, new_profile
from tests.support.gateway import GatewayProcess, free_port
from tests.support.needs import ROOT
from tests.support.site import BANK
from tests.web.rig import TOKENS, command

_INVERTER = "  inverter: {driver: sunspec, host: 127.0.0.1, port: SUNSPEC_PORT, poll_s: 0.5}\n"
SITE = (
    BANK.lstrip()
    .replace("initial_state: normal", "name: Quayside, initial_state: normal, timezone: Europe/London, tick_s: 0.25")
    .replace("partitions:\n", f"{_INVERTER}partitions:\n")
)
SITE += """\
dnp3:
  listen: 0
  masters: [{address: 1, role: utility_operator}]
  outstations: {bank: 12, container: 13, inverter: 14}
iec61850: {listen: 0, ied_name: GW}
"""
"""`inverter` is the SunSpec device: 100 kW, 200 kWh, half full. The stage adds the `web` section."""
SLOW = ["--delay-s", "0.6", "--lag-s", "0.2"]


class SunSpecProcess:
    def __init__(self):
        arguments = [sys.executable, "-m", "tools.simulators", "sunspec", "--port", "0", *SLOW]
        self._process = subprocess.Popen(arguments, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.port = int(self._process.stdout.readline().rpartition(":")[2])

    def tell(self, line):
        """Such as "silent on", "stuck off" or "restart"."""
        print(line, file=self._process.stdin, flush=True)
        assert self._process.stdout.readline().startswith("done")

    def close(self):
        self._process.terminate()
        self._process.communicate()


class Stage(ExitStack):
    """The tests of one file share it, so each must put back what would disturb the next."""

    def __init__(self, browser, folder, site_text):
        super().__init__()
        self._browser, self._folder, self._site_text = browser, folder, site_text
        self._profiles = []
        self.passwords = {}
        self.faults = []

    def start(self):
        text, port = self._site_text, free_port()  # a fixed port, so that open pages find it after a restart
        if "SUNSPEC_PORT" in text:
            self.sunspec = SunSpecProcess()
            self.callback(self.sunspec.close)
            text = text.replace("SUNSPEC_PORT", str(self.sunspec.port))
        text += f"web: {json.dumps({'listen': port, 'tokens': TOKENS})}\n"
        self.gateway = self.enter_context(GatewayProcess(self._folder, text))
        self.url = f"http://127.0.0.1:{port}/"
        self.api = self.enter_context(httpx.Client(base_url=f"{self.url}api/v1", timeout=60, trust_env=False))
        self.api.headers["Authorization"] = "Bearer facility_operator-token"

    def restart(self):
        self.gateway.stop()
        self.gateway.start()

    def get(self, path, **query):
        return self.api.get(path, params=query).raise_for_status().json()

    def write(self, unit, values, role="facility_operator", **timing):
        """A command over the API, from the token that is named after `role`."""
        headers = {"Authorization": f"Bearer {role}-token"}
        response = self.api.post("/commands", json=command(unit, values, **timing), headers=headers)
        assert response.is_success, response.text

    def open(self, name, address="overview", role=Role.FACILITY_OPERATOR, **options):
        """A page at #/ADDRESS, logged in as `name`. `options` are Playwright's, such as `viewport=PHONE`.

        It closes when the test ends. `page.context.new_page()` is another tab of the same browser.
        """
        if name not in self.passwords:
            self.passwords[name] = create_login(self._folder / "state", name, Role(role))
        self._profiles.append(profile := new_profile(self._browser, self.url, self.faults, **options))
        assert profile.request.post("/api/v1/session", data={"name": name, "password": self.passwords[name]}).ok
        page = profile.new_page()
        page.goto(f"/#/{address}")
        expect(page.locator(".page > *").first).to_be_visible()
        return page

    def close_pages(self):
        while self._profiles:
            self._profiles.pop().close()
