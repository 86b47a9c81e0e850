"""What only a process of its own shows: its first log lines, and its locale."""

import io
import zipfile

import httpx

from tests.support.gateway import GatewayProcess, cli, free_port
from tests.web.rig import PROTOCOLS, site_text


def test_the_support_bundle_has_what_was_logged_before_the_web_face_started(tmp_path):
    unplugged = f"batteries:\n  lost: {{driver: sunspec, host: 127.0.0.1, port: {free_port()}}}\n"
    text = site_text().replace("batteries:\n", unplugged, 1)
    with GatewayProcess(tmp_path, text) as gateway:
        url = f"http://{gateway.endpoints['web']}/api/v1/support-bundle.zip"
        bundle = httpx.get(url, headers={"Authorization": "Bearer facility_operator-token"}, timeout=60)
    first_message = gateway.log.splitlines()[0].split(maxsplit=3)[3]
    assert first_message in zipfile.ZipFile(io.BytesIO(bundle.content)).read("gateway.log").decode().splitlines()[0]


def test_an_accented_name_is_printed_under_an_ascii_locale(tmp_path):
    (tmp_path / "site.yaml").write_text(site_text(PROTOCOLS))
    (tmp_path / "list.csv").write_text("point,name\nAI9999,Wärme\nAI537,Wärme\n", encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = cli("check", tmp_path / "site.yaml", "--points", tmp_path / "list.csv", environment=ascii_only)
    assert (done.returncode, "Traceback" in done.stderr, "W\\xe4rme" in done.stdout) == (1, False, True)
