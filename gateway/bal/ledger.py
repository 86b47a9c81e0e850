"""Who owns how much of a partitioned battery's energy, and how it got there."""

from collections.abc import Sequence
from typing import NamedTuple


class VirtualMeter(NamedTuple):
    """A partition's energy, split into what crossed the source's terminals and what moved between partitions."""

    grid_import_wh: float = 0.0
    grid_export_wh: float = 0.0
    transfer_in_wh: float = 0.0
    transfer_out_wh: float = 0.0


class AccountFlow(NamedTuple):
    """One account's part of the source's measured power. Positive is discharge."""

    grid_w: float = 0.0
    transfer_w: float = 0.0
    loss_w: float = 0.0

    @property
    def power_w(self) -> float:
        return self.grid_w + self.transfer_w


def attribute(
    measured_w: float, grants_w: Sequence[float], shares: Sequence[float], loss_w: float = 0.0
) -> list[AccountFlow]:
    """Divide a measured power by what each was granted. The flows always add up to the measurement.

    Opposite grants cancel inside the battery. What crosses its terminals belongs to those who asked for that
    direction, or to everyone by share if nobody did. Losses follow throughput.
    """
    out_w = sum(grant for grant in grants_w if grant > 0)
    in_w = -sum(grant for grant in grants_w if grant < 0)
    transferred_w = min(out_w, in_w)
    asked = (out_w if measured_w > 0 else in_w) > 0
    flows = []
    for grant_w, share in zip(grants_w, shares, strict=True):
        signed_fraction = grant_w / (out_w if grant_w > 0 else in_w) if grant_w else 0.0
        grid_fraction = share if not asked else abs(signed_fraction) if grant_w * measured_w > 0 else 0.0
        flows.append(AccountFlow(measured_w * grid_fraction + 0.0, transferred_w * signed_fraction + 0.0))
    if not loss_w:
        return flows
    throughput_w = sum(abs(flow.power_w) for flow in flows)
    return [
        flow._replace(loss_w=loss_w * (abs(flow.power_w) / throughput_w if throughput_w else share))
        for flow, share in zip(flows, shares, strict=True)
    ]


class Account:
    __slots__ = ("energy_wh", "flow", "meter")

    def __init__(self, energy_wh: float = 0.0, meter: VirtualMeter | None = None) -> None:
        self.energy_wh = energy_wh
        self.meter = meter or VirtualMeter()
        self.flow = AccountFlow()
        """The rates since the last booking."""

    def book(self, hours: float) -> None:
        grid_w, transfer_w, loss_w = self.flow
        self.energy_wh -= (grid_w + transfer_w + loss_w) * hours
        if grid_w or transfer_w:
            meter = self.meter
            self.meter = VirtualMeter(
                grid_import_wh=meter.grid_import_wh + max(-grid_w, 0.0) * hours,
                grid_export_wh=meter.grid_export_wh + max(grid_w, 0.0) * hours,
                transfer_in_wh=meter.transfer_in_wh + max(-transfer_w, 0.0) * hours,
                transfer_out_wh=meter.transfer_out_wh + max(transfer_w, 0.0) * hours,
            )
