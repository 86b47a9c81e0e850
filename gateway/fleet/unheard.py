"""The leases of the head-end's last run, at sites that it has not heard since it started again."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from gateway.bal.device import Setpoint
from gateway.bal.status import Status
from gateway.base.clock import Clock
from gateway.drivers.remote import relay
from gateway.fleet.group import SiteGroup


class UnheardLeases:
    """Counts their power until they must have run out, or the other sites would deliver it a second time."""

    def __init__(self, clock: Clock, lease_s: float) -> None:
        self._clock, self._lease_s = clock, lease_s
        self._power_w = 0.0
        self._until_s = -math.inf
        self._heard: set[str] = set()

    def snapshot(self, groups: Iterable[SiteGroup]) -> dict[str, Any]:
        now_s, members = self._clock.monotonic_s(), (member for group in groups for member in group.members)
        leased_w = sum(member.unread_w for member in members if member.moves_until_s > now_s)
        return {"leased_w": leased_w + self._power_w, "expires_s": self._clock.utc_s() + self._lease_s}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self._power_w = snapshot["leased_w"]
        self._until_s = relay.restored_until_s(snapshot["expires_s"], self._lease_s, self._clock)

    def heard(self, group: SiteGroup) -> None:
        if self._power_w and group.site.name not in self._heard:
            self._heard.add(group.site.name)
            states = (member.state for member in group.members)
            self._power_w = _less(self._power_w, sum(each.power_w or 0.0 for each in states if each and each.leased))

    def added_to(self, status: Status, groups: Iterable[SiteGroup]) -> Status:
        if self._power_w and (
            self._clock.monotonic_s() >= self._until_s or all(group.site.name in self._heard for group in groups)
        ):
            self._power_w = 0.0
        if not self._power_w:
            return status
        return status._replace(
            power_w=status.power_w + self._power_w, held_w=status.held_w + self._power_w, estimated=True
        )

    def taken_from(self, setpoint: Setpoint) -> Setpoint:
        return setpoint._replace(power_w=_less(setpoint.power_w, self._power_w)) if self._power_w else setpoint


def _less(power_w: float, part_w: float) -> float:
    """`power_w` minus `part_w`, but never past zero. Zero stays zero."""
    left_w = power_w - part_w
    return left_w if left_w * power_w > 0 else 0.0
