"""The reserves as MESA reads them back: as settings of charge/discharge mode, and so inactive while that is off."""

from operator import itemgetter

from gateway.der.signals.signal import Group

_RESERVES = Group(lambda der: (der["reserve.min_pct"], der["reserve.max_pct"]), steady=True)
for _position, _side in enumerate(("min", "max")):
    _RESERVES.add(
        f"charge_discharge.{_side}_reserve_pct",
        "%",
        f"The same as reserve.{_side}_pct",
        itemgetter(_position),
        gate="charge_discharge.active",
    )
