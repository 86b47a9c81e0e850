"""An outstation's points as a table, for the export and the console."""

from collections.abc import Iterator
from typing import NamedTuple

from gateway.der.commands.request import Write
from gateway.dnp3.lists.signals import positive_is
from gateway.dnp3.profile import BINARY_KINDS, KINDS, OUTPUT_KINDS, Point
from gateway.dnp3.sources import Constant, Heartbeat, SignalSource, Spare
from gateway.dnp3.station_points import StationPoints

_SIGNED_UNITS = {"W": "discharge", "VA": "discharge", "A": "discharge", "var": "injection"}
_SITE_METER_SIGNS = {"W": "import", "var": "import"}


class ListedPoint(NamedTuple):
    battery: str
    """Or the name of the list."""
    outstation: int
    point: str
    type: str
    position: int
    name: str
    unit: str
    multiplier: float | None
    min: float | None
    max: float | None
    positive_is: str
    event_class: int | None
    deadband: float | None
    readback: str
    values: str
    function: str
    level: int
    supported: bool
    source: str
    """The battery or the meter that the signal belongs to. Empty for the site."""
    signal: str
    profile: str
    deadband_pct: float | None = None
    """Where the deadband is a share of the battery's rating. `deadband` is None until that rating is known."""
    format: str = ""
    inverted: bool = False
    also: str = ""


COLUMNS = tuple({"position": "index", "event_class": "class"}.get(field, field) for field in ListedPoint._fields)


def list_points(points: StationPoints, address: int) -> Iterator[ListedPoint]:
    """The points that are served, in the order of an integrity poll."""
    rated = points.der is None or all(device.ratings.rated_w for device in points.der.battery.devices())
    for point in sorted(points.map.served, key=lambda each: (KINDS.index(each.kind), each.position)):
        analog, unit = point.kind in ("AI", "AO"), points.unit_of(point)
        source = point.source if isinstance(point.source, SignalSource) else SignalSource(signal="")
        signal, field = point.signal.replace("{n}", str(point.number)), source.field and f":{source.field}"
        name = signal.format(curve=1, schedule=1)
        has_deadband = point.kind == "AI" or (point.kind == "CTR" and bool(source.unit))
        yield ListedPoint(
            battery=points.name,
            outstation=address,
            point=point.name,
            type=point.kind,
            position=point.position,
            name=point.title,
            unit=point.unit,
            multiplier=None if point.kind in (*BINARY_KINDS, "DBI") else point.multiplier,
            min=point.low if analog else None,
            max=point.high if analog else None,
            positive_is=positive_is(unit, unit.signals[name], point.multiplier) if source.unit else _positive_is(point),
            event_class=None if point.kind in OUTPUT_KINDS else point.event_class,
            deadband=points.deadband(point) if has_deadband and (rated or not point.deadband_share) else None,
            readback=point.readback,
            values=point.values,
            function=point.function,
            level=point.level,
            supported=unit.supports(name) if name else not isinstance(point.source, Spare),
            source="" if unit is points.context.site else unit.name,
            signal=signal + field or _notation(point, points),
            profile=points.profile,
            deadband_pct=100 * point.deadband_share if point.deadband_share else None,
            format=point.format if analog or point.kind.endswith("CTR") else "",
            inverted=source.inverted,
            also="; ".join(map(_written, source.also)),
        )


def _notation(point: Point, points: StationPoints) -> str:
    """What a list's row says in place of a signal."""
    if isinstance(point.source, Constant) and points.der is None:
        return f"={point.source.value * point.multiplier:.12g}"
    return "@heartbeat" if isinstance(point.source, Heartbeat) else ""


def _written(write: Write) -> str:
    value = ("on" if write.value else "off") if isinstance(write.value, bool) else write.value
    return f"{write.unit}.{write.signal}={f'{value:.12g}' if isinstance(value, float) else value}"


def _positive_is(point: Point) -> str:
    if (
        point.kind not in ("AI", "AO")
        or point.low >= 0
        or point.signal.endswith(("apparent_va", "_a_a", "_b_a", "_c_a"))
    ):
        return ""
    if point.signal.endswith("target_pct"):
        return "injection" if "var" in point.function else "discharge"
    if point.signal.startswith("grid_target."):
        return "import" if point.signal.endswith("input_w") else "export" if point.unit else ""
    if point.function == "meter":
        return _SITE_METER_SIGNS.get(point.unit, "")
    follows_a_meter = point.function.startswith("active_power") and "Attempted" not in point.title
    return "" if follows_a_meter else _SIGNED_UNITS.get(point.unit, "")
