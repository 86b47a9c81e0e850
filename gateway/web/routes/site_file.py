"""Changing the site file: preview, apply and roll back."""

import asyncio
import difflib

from fastapi import APIRouter
from pydantic import Field
from typing_extensions import TypedDict

from gateway.base.text import decode_text
from gateway.der.basics.roles import Origin
from gateway.web.context import Web
from gateway.web.errors import HttpError
from gateway.web.parameters import Body, Caller, Face
from gateway.web.ports import LastApply
from gateway.web.section import digest_of

router = APIRouter(tags=["site file"])
MAX_LISTED_RETESTS = 2000
_ANSWER_FIRST_S = 0.2


class Draft(Body):
    text: str = Field(min_length=1)


class Replacement(Draft):
    replaces_sha256: str = Field(max_length=64, description="Of the file on disk, so that nobody's edit is lost")


class SiteFileState(TypedDict):
    text: str
    sha256: str
    running_sha256: str
    previous: str | None
    last_apply: LastApply | None
    warnings: list[str]


class PointToRetest(TypedDict):
    battery: str
    signal: str
    addresses: list[str]
    why: str


class Effects(TypedDict):
    diff: list[str]
    warnings: list[str]
    changed_keys: list[str]
    added: list[str]
    removed: list[str]
    retest: list[PointToRetest]
    retest_count: int


class Applied(TypedDict):
    sha256: str


class _Changes:
    """One at a time: a preview builds two whole sites, and a second apply would race the first one's restart."""

    def __init__(self, web: Web) -> None:
        self.turn = asyncio.Lock()
        self.restarting = False


def _plain(text: str) -> str:
    """As it will read back from the disk."""
    return decode_text(text.encode(), "the site file")


def _effects(web: Web, text: str) -> Effects:
    preview = web.site_file.preview(text)
    retest: list[PointToRetest] = [
        {"battery": battery, "signal": point.signal, "addresses": point.addresses, "why": point.why}
        for battery, points in preview.retest.items()
        for point in points
    ]
    return {
        "diff": list(difflib.unified_diff(web.site_file.running().splitlines(), text.splitlines(), lineterm=""))[2:],
        "warnings": preview.warnings,
        "changed_keys": preview.changed_keys,
        "added": preview.added,
        "removed": preview.removed,
        "retest": retest[:MAX_LISTED_RETESTS],
        "retest_count": len(retest),
    }


async def _apply(web: Web, caller: Origin, action: str, text: str, replaces_sha256: str | None) -> Applied:
    changes, editor = web.part(_Changes), web.site_file
    async with changes.turn:
        if changes.restarting:
            raise HttpError(409, "restarting", "another change is being applied; wait for the restart")
        changed_keys = await asyncio.to_thread(editor.check, text)
        if replaces_sha256 is not None and replaces_sha256 != digest_of(await asyncio.to_thread(editor.on_disk)):
            raise HttpError(409, "changed", "the file on disk has changed since you read it; read it again")
        await asyncio.to_thread(editor.prepare, text)
        now_s = web.plant.clock.utc_s()
        editor.record_apply(
            LastApply(state="applying", action=action, sha256=digest_of(text), by=caller.name, utc_s=now_s, message="")
        )
        changes.restarting = True
    web.record(caller, action, new=digest_of(text), message=f"changed: {', '.join(changed_keys[:50]) or 'no key'}")
    asyncio.get_running_loop().call_later(_ANSWER_FIRST_S, editor.restart)
    return {"sha256": digest_of(text)}


@router.get("/site-file")
async def read_site_file(web: Face, caller: Caller) -> SiteFileState:
    """The file on disk, and the one before the last change."""
    web.require_administrator(caller, "site_file.read")
    editor = web.site_file
    text, previous, warnings = await asyncio.to_thread(lambda: (editor.on_disk(), editor.previous(), editor.warnings()))
    return {
        "text": text,
        "sha256": digest_of(text),
        "running_sha256": digest_of(editor.running()),
        "previous": previous,
        "last_apply": editor.last_apply(),
        "warnings": warnings,
    }


@router.post("/site-file/preview")
async def preview_site_file(draft: Draft, web: Face, caller: Caller) -> Effects:
    """Check a file, and list how it differs from the running one and which points need checking again."""
    web.require_administrator(caller, "site_file.preview")
    async with web.part(_Changes).turn:
        return await asyncio.to_thread(_effects, web, _plain(draft.text))


@router.put("/site-file", status_code=202)
async def apply_site_file(replacement: Replacement, web: Face, caller: Caller) -> Applied:
    """Restart from the file, and save it if it starts. The batteries go to zero meanwhile. See `last_apply`."""
    web.require_administrator(caller, "site_file.apply")
    return await _apply(web, caller, "site_file.apply", _plain(replacement.text), replacement.replaces_sha256)


@router.post("/site-file/rollback", status_code=202)
async def roll_back_site_file(web: Face, caller: Caller) -> Applied:
    """Apply the file that ran before the last change."""
    web.require_administrator(caller, "site_file.rollback")
    if (previous := await asyncio.to_thread(web.site_file.previous)) is None:
        raise HttpError(409, "nothing_to_roll_back", "no earlier site file is kept")
    return await _apply(web, caller, "site_file.rollback", previous, None)
