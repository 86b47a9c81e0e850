"""The members that one fleet battery has at one site. They are commanded with one message."""

import math

from gateway.base.clock import Clock
from gateway.drivers.remote import relay
from gateway.fleet.members import FleetSite, Member
from gateway.net.messages import Command, Receipt, Target

Targets = list[Target | None]


class SiteGroup:
    def __init__(self, site: FleetSite) -> None:
        self.site = site
        self.members: list[Member] = []
        self.sent_at_s = -math.inf
        self.awaited: int | None = None
        """The number of the last command, until its receipt comes."""
        self.out_of_step = False
        """The site's report shows other leases than it was asked for, as after a restart of either end."""

    def refresh(self, clock: Clock) -> None:
        now_s = clock.monotonic_s()
        monotonic_to_utc_s = clock.utc_s() - now_s
        for member in self.members:
            member.battery.refresh(now_s, monotonic_to_utc_s)

    def is_silent_and_still(self) -> bool:
        """Whether its members are all stale and at rest, so that only a report can change their statuses."""
        return all(member.battery.status.stale and not member.battery.status.held_w for member in self.members)

    def compare_with_report(self) -> None:
        if self.site.reported_at_s > self.sent_at_s and self.awaited is None:
            self.out_of_step = any(
                member.state is not None and bool(member.state.leased) != (member.sent is not None)
                for member in self.members
            )

    def wanted(self) -> Targets:
        """The leases to ask for, from what the aggregate granted each member."""
        if not self.site.enrolled:
            return [None] * len(self.members)
        for member in self.members:
            member.battery.dispatch()
        return [member.wanted() for member in self.members]

    def change_w(self, targets: Targets) -> float:
        """How far these are from what was last sent. Infinite where a lease begins or ends."""
        total = 0.0
        for member, target in zip(self.members, targets, strict=True):
            if target is not None and member.sent is not None:
                total += abs(target.power_w - member.sent.power_w) + abs(target.reactive_var - member.sent.reactive_var)
            elif target is not member.sent:
                return math.inf
        return total

    def command(
        self, targets: Targets, number: int, dispatch: str | None, now_s: float, lease_s: float, settle_s: float
    ) -> Command | None:
        """None where the site has never been heard, or there is nothing to say."""
        if (sighting := self.site.sighting) is None:
            return None
        leases: dict[str, Target] = {}
        release: list[str] = []
        for member, target in zip(self.members, targets, strict=True):
            if target is not None:
                leases[member.name] = target
                if target.power_w or target.reactive_var:
                    member.moves_until_s = now_s + lease_s
                    member.unread_w = relay.most_sent_w(member.unread_w, target)
            elif member.sent is not None or member.moves_until_s > now_s or (member.state and member.state.leased):
                release.append(member.name)
            member.sent, member.settle_s = target, None if target is None else settle_s
        self.out_of_step, self.awaited = False, None
        if not leases and not release:
            return None
        self.sent_at_s, self.awaited = now_s, number
        return Command.model_construct(
            gateway=sighting.gateway,
            seen_s=sighting.clock_s,
            number=number,
            until_s=sighting.far_time_s(now_s + lease_s),
            targets=leases,
            release=release,
            dispatch=dispatch if leases else None,
        )

    def take_receipt(self, receipt: Receipt) -> bool:
        """Returns whether it answers the last command."""
        if receipt.number != self.awaited:
            return False
        self.awaited, self.out_of_step = None, bool(receipt.refused)
        for member in self.members:
            if not (member.sent and any(member.sent)) and member.name not in receipt.refused:
                member.moves_until_s = -math.inf
        return True
