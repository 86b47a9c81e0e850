"""Who a client is: a role by its address, its password or its certificate."""

import hmac

from gateway.base.clock import Clock
from gateway.der.basics.roles import Origin
from gateway.iec61850.ports import Peer
from gateway.iec61850.section import ClientSection, Iec61850Section
from gateway.net.peers import in_networks

FACE = "iec61850"
GUESSES, GUESS_WINDOW_S = 5, 60.0
_MOST_GUESSERS = 4096


class Gate:
    def __init__(self, section: Iec61850Section, clock: Clock) -> None:
        self._section, self._clock = section, clock
        self._guesses: dict[str, tuple[int, float]] = {}

    def allows(self, host: str) -> bool:
        return self._section.allow is None or in_networks(host, self._section.allow)

    def admit(self, peer: Peer, password: bytes | None) -> Origin | None:
        """A wrong password is refused, not made a guest, so that its owner finds out at once."""
        rules = [rule for rule in self._section.clients if _fits(rule, peer)]
        if password and any(rule.password for rule in self._section.clients):
            rule = self._rule_with(password, rules, peer.host)
            if rule is None:
                return None
        else:
            rule = next((rule for rule in rules if rule.password is None), None)
        if rule is None:
            return Origin(self._section.role, f"client {peer.host}", FACE, supervised=True)
        batteries = None if rule.batteries is None else frozenset(rule.batteries)
        return Origin(rule.role, rule.name, FACE, rule.local, supervised=True, batteries=batteries)

    def _rule_with(self, password: bytes, rules: list[ClientSection], host: str) -> ClientSection | None:
        now_s = self._clock.monotonic_s()
        wrong, since_s = self._guesses.get(host, (0, now_s))
        if now_s - since_s > GUESS_WINDOW_S:
            wrong, since_s = 0, now_s
        if wrong >= GUESSES:
            return None
        for rule in rules:
            if rule.password and hmac.compare_digest(rule.password.get_secret_value().encode(), password):
                return rule
        if host not in self._guesses and len(self._guesses) >= _MOST_GUESSERS:
            del self._guesses[next(iter(self._guesses))]
        self._guesses[host] = wrong + 1, since_s
        return None


def _fits(rule: ClientSection, peer: Peer) -> bool:
    from_there = rule.allow is None or in_networks(peer.host, rule.allow)
    return from_there and (rule.certificate_name is None or rule.certificate_name in peer.certificate_names)
