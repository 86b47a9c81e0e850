"""The support bundle: what someone far away needs to find a fault, without the secrets."""

import asyncio
import io
import platform
import zipfile
from dataclasses import asdict
from importlib.metadata import distributions
from itertools import islice

from fastapi import APIRouter
from starlette.responses import Response

from gateway.der.signals import SIGNALS
from gateway.der.validation import dumped
from gateway.store.audit import AuditFilter, AuditTrail
from gateway.web.alarm_list import AlarmList
from gateway.web.context import Web
from gateway.web.encoding import attachment, csv_text, iso_time, json_array
from gateway.web.parameters import Caller, Face
from gateway.web.recent_log import recent_log
from gateway.web.routes import audit
from gateway.web.routes.connections import list_connections
from gateway.web.routes.status import read_status, read_topology
from gateway.web.section import digest_of

router = APIRouter(tags=["commissioning"])
AUDIT_ROWS = 5000
TRAFFIC_MESSAGES = 200


class Zip(Response):
    media_type = "application/zip"


@router.get("/support-bundle.zip", response_class=Zip)
async def download_support_bundle(web: Face, caller: Caller) -> Zip:
    """The redacted site file, status, settings, alarms, audit trail, log, traffic and versions."""
    web.require_administrator(caller, "support_bundle")
    web.record(caller, "support_bundle")
    settings = (
        {"unit": unit.name, "settings": {name: dumped(SIGNALS[name], value) for name, value in unit.settings.items()}}
        for unit in list(web.plant.units.values())
    )
    files = {
        "status.json": bytes((await read_status(web)).body).decode(),
        "topology.json": bytes((await read_topology(web)).body).decode(),
        "connections.json": bytes((await list_connections(web)).body).decode(),
        "settings.json": await json_array(settings),
        "alarms.json": await json_array(map(asdict, web.part(AlarmList).all())),
        "gateway.log": "\n".join(recent_log().lines),
    }
    for name, face in web.protocols.items():
        files[f"{name}-traffic.txt"] = "\n".join(
            f"{iso_time(each.utc_s)} {'from' if each.inbound else 'to'} {each.peer}: {each.detail or each.summary}"
            for each in face.traffic(-1, TRAFFIC_MESSAGES)
        )
    return Zip(await asyncio.to_thread(_archive, web, files), headers=attachment("support-bundle.zip"))


def _archive(web: Web, files: dict[str, str]) -> bytes:
    editor = web.site_file
    packages = sorted(f"{each.name} {each.version}" for each in distributions())
    trail = islice(AuditTrail(web.state_dir).rows(AuditFilter()), AUDIT_ROWS)
    files |= {
        "site.yaml": f"# SHA-256 of the original: {digest_of(editor.running())}\n{editor.redacted()}",
        "warnings.txt": "\n".join(editor.warnings()),
        "versions.txt": "\n".join((platform.platform(), f"Python {platform.python_version()}", *packages)),
        "audit.csv": csv_text(audit.CSV_COLUMNS, map(audit.csv_row, trail)),
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in editor.scrubbed(files).items():
            archive.writestr(name, text.encode(errors="backslashreplace"))
    return content.getvalue()
