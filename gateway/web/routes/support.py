"""The support bundle: what someone far away needs to find a fault, without the secrets."""

import asyncio
import io
import json
import platform
import zipfile
from collections.abc import Callable
from dataclasses import asdict
from functools import cache
from importlib.metadata import distributions
from itertools import islice
from typing import Any

from fastapi import APIRouter
from starlette.responses import Response

from gateway.der.signals.unit import Unit
from gateway.der.signals.validation import dumped
from gateway.store.audit import AuditFilter, AuditRow, AuditTrail
from gateway.web.alarm_list import AlarmList
from gateway.web.context import Web
from gateway.web.encoding import attachment, csv_text, iso_time, paced, to_json
from gateway.web.parameters import Caller, Face
from gateway.web.ports import Message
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
    """The redacted site file, point lists, status, settings, alarms, audit trail, log, traffic and versions."""
    web.require_administrator(caller, "support_bundle")
    web.record(caller, "support_bundle")
    documents = {
        "status.json": json.loads(bytes((await read_status(web)).body)),
        "topology.json": json.loads(bytes((await read_topology(web)).body)),
        "connections.json": json.loads(bytes((await list_connections(web)).body)),
        "settings.json": [_settings(unit) async for unit in paced(list(web.plant.units.values()))],
        "alarms.json": [asdict(alarm) for alarm in web.part(AlarmList).all()],
    }
    texts = {"gateway.log": "\n".join(recent_log().lines)}
    for name, face in web.views.protocols.items():
        lines = [_traffic_line(each) async for each in paced(face.traffic(-1, TRAFFIC_MESSAGES))]
        texts[f"{name}-traffic.txt"] = "\n".join(lines)
    return Zip(await asyncio.to_thread(_archive, web, documents, texts), headers=attachment("support-bundle.zip"))


def _settings(unit: Unit) -> dict[str, Any]:
    return {
        "unit": unit.name,
        "settings": {name: dumped(unit.signals[name], each) for name, each in unit.settings.items()},
    }


def _traffic_line(message: Message) -> str:
    way = "about" if message.note else "from" if message.inbound else "to"
    return f"{iso_time(message.utc_s)} {way} {message.peer}: {message.detail or message.summary}"


def _with_texts(content: Any, change: Callable[[str], str]) -> Any:
    """The same lists and objects, with each text in them changed."""
    if isinstance(content, dict):
        return {key: _with_texts(value, change) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_with_texts(value, change) for value in content]
    return change(content) if isinstance(content, str) else content


def _archive(web: Web, documents: dict[str, Any], texts: dict[str, str]) -> bytes:
    """Texts are scrubbed before they are quoted, and numbers not at all, so that every file stays readable."""
    editor = web.site_file
    scrub = cache(editor.scrubber())
    trail = islice(AuditTrail(web.state_dir).rows(AuditFilter()), AUDIT_ROWS)
    rows = (audit.csv_row(AuditRow(*_with_texts(row, scrub))) for row in trail)
    packages = sorted(f"{each.name} {each.version}" for each in distributions())
    files = {
        **{name: to_json(_with_texts(document, scrub)) for name, document in documents.items()},
        **{name: scrub(text) for name, text in texts.items()},
        "site.yaml": f"# SHA-256 of the original: {digest_of(editor.running())}\n{editor.redacted()}",
        **{f"point-lists/{name}.csv": scrub(text) for name, text in editor.point_lists().items()},
        "warnings.txt": scrub("\n".join(editor.warnings())),
        "versions.txt": "\n".join((platform.platform(), f"Python {platform.python_version()}", *packages)),
        "audit.csv": csv_text(audit.CSV_COLUMNS, rows),
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text.encode(errors="backslashreplace"))
    return content.getvalue()
