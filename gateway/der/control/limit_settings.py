"""The settings that tighten the site file's import and export limits while the gateway runs."""

from collections.abc import Callable
from typing import Any

from gateway.der.basics.roles import ORIGIN_CODEC
from gateway.der.basics.section import SiteRules
from gateway.der.signals.draft import Draft
from gateway.der.signals.signal import Group, Hold, Scope, Settings, internal
from gateway.der.signals.standing import Standing
from gateway.der.signals.unit import Unit
from gateway.der.signals.writable import setting

NO_LIMIT_W = 2e9
"""Writing this lifts a limit. It fits a 32-bit point."""

_IN_FORCE: Group[Unit] = Group(lambda site: site, scope=Scope.SITE)


class Side:
    """The signals of the export limit, or of the import limit."""

    def __init__(self, name: str, in_file_w: Callable[[SiteRules], float | None]) -> None:
        self.name, self._in_file_w = name, in_file_w
        self.written, self.reversion = f"limits.{name}_w", f"limits.{name}_reversion_s"
        self.held_by = internal(f"limits.{name}_held_by", codec=ORIGIN_CODEC, scope=Scope.SITE).name
        self.reverts_at = internal(f"limits.{name}_reverts_at_s", timer=True, scope=Scope.SITE).name
        hold = Hold(self.held_by, self._is_written)
        self._standing = Standing(f"limits.{name}", hold, self.reverts_at, lambda: [self.written], Scope.SITE)
        shared: dict[str, Any] = {"scope": Scope.SITE, "minimum": 0, "hold": hold}
        description = f"The most {name} at the first meter. It cannot loosen the site file's limit"
        setting(
            self.written, "W", description, NO_LIMIT_W, maximum=NO_LIMIT_W, tighter=-1, on_write=self._limit, **shared
        )
        description = f"How long a written {name} limit lasts: zero is until it is lifted"
        setting(self.reversion, "s", description, 0.0, on_write=self._retime, **shared)
        _IN_FORCE.add(f"limits.{name}_in_force_w", "W", f"The {name} limit that holds now", self.in_force_w)

    def in_force_w(self, site: Unit) -> float | None:
        in_file_w, written_w = self._in_file_w(site.context.rules), float(site[self.written])
        if written_w >= NO_LIMIT_W:
            return in_file_w
        return written_w if in_file_w is None else min(in_file_w, written_w)

    def run_timer(self, site: Unit, utc_s: float) -> None:
        self._standing.run_timer(site, utc_s)
        if (reverts_at_s := site[self.reverts_at]) is not None and utc_s >= reverts_at_s:
            lifted = {self.written: NO_LIMIT_W, self.reverts_at: None, self.held_by: None}
            site.amend(lifted, f"the {self.name} limit's time is up")

    def _is_written(self, draft: Settings) -> bool:
        return bool(draft[self.written] < NO_LIMIT_W)

    def _limit(self, draft: Draft, limit_w: float) -> None:
        self._start_timer(draft, draft[self.reversion], limit_w < NO_LIMIT_W)

    def _retime(self, draft: Draft, reversion_s: float) -> None:
        if reversion_s != draft[self.reversion]:
            self._start_timer(draft, reversion_s, self._is_written(draft))

    def _start_timer(self, draft: Draft, reversion_s: float, limited: bool) -> None:
        lasts_s = min(filter(None, (reversion_s, draft.lasts_s)), default=None)
        draft[self.reverts_at] = draft.now_s + lasts_s if limited and lasts_s is not None else None
        self._standing.note_write(draft, timed=draft.lasts_s is not None)


SIDES = {1: Side("export", lambda rules: rules.export_limit_w), -1: Side("import", lambda rules: rules.import_limit_w)}
"""By the sign of the battery power that each cuts."""
