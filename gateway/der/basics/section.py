"""The `site` and `permissions` sections of the site file."""

from enum import StrEnum, auto
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from gateway.base.errors import nearest
from gateway.base.section import NonNegative, Positive, Section, SitePath
from gateway.der.basics.roles import OPERATORS, Role


class State(StrEnum):
    """MESA's operational states, of the site or of one battery."""

    NORMAL = auto()
    LOCKOUT = auto()
    MAINTENANCE = auto()


class SiteRules(Section):
    name: str = "site"
    location: str | None = Field(default=None, description="Where the site is, as shown to clients")
    timezone: str = Field(default="UTC", description="For strategy windows and settlement periods")
    state_dir: SitePath = Field(default=Path("state"), validate_default=True)
    initial_state: State = Field(default=State.LOCKOUT, description="The state of the first start")
    nominal_voltage_v: Positive = Field(default=400, description="Line to line")
    nominal_frequency_hz: float = Field(default=50, gt=0, le=70)
    import_limit_w: NonNegative | None = Field(default=None, description="At the first meter")
    export_limit_w: NonNegative | None = Field(default=None, description="At the first meter")
    tick_s: float = Field(default=1, ge=0.01, le=3600, description="Time between control passes")
    resume_within_s: NonNegative = Field(default=300, description="After a longer stop, direct targets stay off")
    master_timeout_s: Positive | None = Field(default=None, description="A master's targets lapse after this silence")
    time_source: Literal["host", "dnp3"] = "host"
    swap_following_modes: bool = Field(default=False, description="Make response 2 load and 3 generation following")
    log_level: Literal["debug", "info", "warning", "error"] = Field(default="info", description="For `run`")
    dry_run: bool = Field(default=False, description="Read the hardware, but never write to it")

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f"there is no time zone '{name}'; {nearest(name, sorted(available_timezones()))}"
            ) from None
        return name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


_FACILITY = frozenset({Role.FACILITY_OPERATOR})
_TECHNICIANS = _FACILITY | {Role.MAINTENANCE}


class _StateRoles(Section):
    @field_validator("*")
    @classmethod
    def _check_no_guest(cls, roles: frozenset[Role]) -> frozenset[Role]:
        if Role.GUEST in roles:
            raise ValueError("guest only monitors, as it is the role of every stranger; name another role")
        return roles


class NormalRoles(_StateRoles):
    controls: frozenset[Role] = OPERATORS | {Role.AGGREGATOR}
    schedules: frozenset[Role] = OPERATORS | {Role.AGGREGATOR, Role.SCHEDULER}
    to_lockout: frozenset[Role] = OPERATORS
    to_maintenance: frozenset[Role] = _TECHNICIANS


class LockoutRoles(_StateRoles):
    controls: frozenset[Role] = _FACILITY
    schedules: frozenset[Role] = _FACILITY
    change_state: frozenset[Role] = _FACILITY


class MaintenanceRoles(_StateRoles):
    """All for local peers only."""

    controls: frozenset[Role] = _TECHNICIANS | {Role.VENDOR}
    change_state: frozenset[Role] = _TECHNICIANS


class Permissions(Section):
    """The roles that may act in each state. Every role may monitor, and operators may always stop a battery."""

    normal: NormalRoles = Field(default_factory=NormalRoles)
    lockout: LockoutRoles = Field(default_factory=LockoutRoles)
    maintenance: MaintenanceRoles = Field(default_factory=MaintenanceRoles)
