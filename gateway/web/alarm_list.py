"""Alarms as an operator handles them: each stays listed until it has both cleared and been acknowledged."""

from dataclasses import dataclass

from gateway.der.alarms import Alarm
from gateway.der.ports import AuditEntry
from gateway.der.roles import GATEWAY, Origin
from gateway.der.unit import Unit
from gateway.web.context import Web

MAX_CLEARED_ALARMS = 1000
MAX_LOGGED_PER_MINUTE = 120


@dataclass(slots=True)
class ListedAlarm:
    unit: str
    name: str
    priority: int
    message: str
    since_s: float
    cleared_s: float | None = None
    acknowledged_by: str | None = None


class AlarmList:
    def __init__(self, web: Web) -> None:
        self._web = web
        self._active: dict[tuple[str, str], ListedAlarm] = {}
        self._cleared: dict[tuple[str, str], ListedAlarm] = {}
        self._minute, self._logged = 0, 0
        for unit in web.plant.units.values():
            for alarm in list(unit.alarms.values()):
                self._changed(unit, alarm, True)
        web.plant.alarm_listeners.append(self._changed)
        web.plant.topology_listeners.append(self._forget_removed)

    def all(self) -> list[ListedAlarm]:
        """The most pressing first."""
        alarms = [*self._active.values(), *self._cleared.values()]
        return sorted(alarms, key=lambda a: (a.cleared_s is not None, a.priority, bool(a.acknowledged_by), -a.since_s))

    def counts(self) -> dict[str, int]:
        active = self._active.values()
        return {
            "active": len(active),
            "urgent": sum(alarm.priority == 1 for alarm in active),
            "unacknowledged": sum(alarm.acknowledged_by is None for alarm in active) + len(self._cleared),
        }

    def acknowledge(self, unit: str, name: str, origin: Origin) -> None:
        alarm = self._cleared.pop((unit, name), None) or self._active.get((unit, name))
        if alarm is not None and alarm.acknowledged_by is None:
            alarm.acknowledged_by = origin.name
            self._web.record(origin, "alarm.acknowledge", unit, name, alarm.message)

    def _changed(self, unit: Unit, alarm: Alarm, active: bool) -> None:
        key, now_s = (unit.name, alarm.name), self._web.plant.clock.utc_s()
        if active:
            self._cleared.pop(key, None)
            self._active[key] = ListedAlarm(*key, alarm.priority.value, alarm.message, alarm.since_s)
        elif (listed := self._active.pop(key, None)) is not None and listed.acknowledged_by is None:
            listed.cleared_s = now_s
            self._cleared[key] = listed
            if len(self._cleared) > MAX_CLEARED_ALARMS:
                del self._cleared[next(iter(self._cleared))]
        self._log(AuditEntry(now_s, GATEWAY, unit.name, "alarm.raised" if active else "alarm.cleared"), alarm)

    def _log(self, entry: AuditEntry, alarm: Alarm) -> None:
        """Stored with the next commit, not inside the pass. The cap keeps a flapping device from filling the trail."""
        minute = int(entry.utc_s // 60)
        self._minute, self._logged = minute, self._logged + 1 if minute == self._minute else 1
        if self._logged <= MAX_LOGGED_PER_MINUTE:
            self._web.plant.journal.keep_unsaved({}, [entry._replace(new=alarm.name, message=alarm.message)])

    def _forget_removed(self) -> None:
        self._active = {key: alarm for key, alarm in self._active.items() if key[0] in self._web.plant.units}
