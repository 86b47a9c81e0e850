"""What holds at the grid connection. It is changed with `/commands`."""

from typing import Literal

from fastapi import APIRouter
from typing_extensions import TypedDict

from gateway.der.control.limit_settings import NO_LIMIT_W, SIDES, Side
from gateway.der.der import Der
from gateway.der.modes.grid_target import MODE
from gateway.der.signals.unit import Unit
from gateway.web.encoding import paced
from gateway.web.parameters import Face

router = APIRouter(tags=["status"])


class GridLimit(TypedDict):
    side: Literal["export", "import"]
    in_force_w: float | None
    site_file_w: float | None
    written_w: float | None
    set_by: str | None
    ends_s: float | None


class GridTarget(TypedDict):
    battery: str
    meter: str | None
    export_w: float
    export_var: float | None
    set_by: str | None
    ends_s: float | None


class Grid(TypedDict):
    limits: list[GridLimit]
    no_limit_w: float
    targets: list[GridTarget]


def _limit(site: Unit, side: Side) -> GridLimit:
    rules, is_export, is_written = site.context.rules, side.name == "export", site[side.written] < NO_LIMIT_W
    holder = site[side.held_by]
    return {
        "side": "export" if is_export else "import",
        "in_force_w": side.in_force_w(site),
        "site_file_w": rules.export_limit_w if is_export else rules.import_limit_w,
        "written_w": site[side.written] if is_written else None,
        "set_by": holder.name if holder and is_written else None,
        "ends_s": site[side.reverts_at] if is_written else None,
    }


def _target(der: Der) -> GridTarget:
    meters, number, origin = der.meters.of_site, der["grid_target.meter"], der[MODE.set_by]
    return {
        "battery": der.name,
        "meter": meters[number - 1].name if number <= len(meters) else None,
        "export_w": der["grid_target.export_w"],
        "export_var": der["grid_target.export_var"] if der["grid_target.hold_var"] else None,
        "set_by": origin.name if origin else None,
        "ends_s": der[MODE.reverts_at],
    }


@router.get("/grid")
async def read_grid(web: Face) -> Grid:
    """The site's limits, and each enabled target at a meter. Writing `no_limit_w` to a limit lifts it."""
    plant = web.plant
    return {
        "limits": [_limit(plant.site, side) for side in SIDES.values()],
        "no_limit_w": NO_LIMIT_W,
        "targets": [_target(der) async for der in paced(list(plant.ders.values())) if der[MODE.enabled]],
    }
