"""The list of a fleet's sites. It holds no secret, and the head-end reads it again whenever it changes."""

import io
from collections.abc import Mapping
from pathlib import Path

from gateway.base.section import check_name
from gateway.base.tables import Row, read_table, write_table
from gateway.fleet import subjects

ENROLLED, REVOKED = "enrolled", "revoked"


def read_roster(path: Path) -> dict[str, bool]:
    """Whether each site is enrolled, as against revoked."""
    roster: dict[str, bool] = {}
    for row in read_table(path, ["site"], ["status"]).rows:
        if (status := row.text("status").lower() or ENROLLED) not in (ENROLLED, REVOKED):
            raise row.error(f"the status is '{status}'; write {ENROLLED} or {REVOKED}")
        roster[site_name(row, roster)] = status == ENROLLED
    return roster


def roster_text(roster: Mapping[str, bool]) -> str:
    text = io.StringIO()
    write_table(text, ["site", "status"], ((site, ENROLLED if active else REVOKED) for site, active in roster.items()))
    return text.getvalue()


def site_name(row: Row, earlier: Mapping[str, object]) -> str:
    if not (name := row.text("site")):
        raise row.error("the site has no name; fill in the column `site`")
    try:
        check_name(name)
    except ValueError as error:
        raise row.error(str(error)) from None
    if name == subjects.HEAD_END or name.startswith("-"):
        raise row.error(f"a site cannot be called '{name}'; choose another name")
    if name in earlier:
        raise row.error(f"site '{name}' appears twice; remove one")
    return name
