"""Refuses a save that would overwrite what someone else has changed since the caller read it.

A list gives each item's `revision`. A save may send it back as `replaces`; without that, it overwrites.
"""

from typing import Annotated

from fastapi import Query

from gateway.web.errors import HttpError
from gateway.web.section import digest_of

NOTHING = "none"
"""The revision of an empty place."""
Replaces = Annotated[
    str | None, Query(max_length=64, description=f"Refuse unless this `revision` is in place; `{NOTHING}` for nothing")
]


def revision_of(content: object) -> str:
    """`content` is None for an empty place. Its `repr` must be the same after a restart."""
    return NOTHING if content is None else digest_of(repr(content))[:16]


def check_unchanged(replaces: str | None, revision: str, what: str, by: str | None = None) -> None:
    """`what` is such as "curve 3". The refusal carries the present revision, to save over it knowingly."""
    if replaces not in (None, revision):
        done = "deleted" if revision == NOTHING else "saved" if replaces == NOTHING else "changed"
        message = f"{by or 'someone else'} has {done} {what} since you opened it, so your change was not made"
        raise HttpError(409, "changed", message, fields={"revision": revision})
