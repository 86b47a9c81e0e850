"""What each battery of a tree would be sent, worked out without sending anything."""

from collections.abc import Mapping

from gateway.bal.aggregate import Aggregate
from gateway.bal.battery import Battery
from gateway.bal.partition import Splitter
from gateway.bal.tree import Tree


def planned_w(tree: Tree, asked_w: Mapping[Battery, float]) -> dict[Battery, float]:
    """`asked_w` has the batteries that have no owner. A silent battery is planned at what it still gives."""
    plan_w = dict(asked_w)
    for node in reversed(tree.nodes):
        if isinstance(node, Splitter):
            if node.source.owned:
                plan_w[node.source] = sum(plan_w[partition] for partition in node.partitions)
        elif isinstance(node, Battery):
            status = node.status
            power_w = min(max(plan_w.get(node, 0.0), status.lowest_w), status.highest_w)
            plan_w[node] = status.power_w if status.stale else power_w
            if isinstance(node, Aggregate):
                own = node.setpoint._replace(power_w=0.0 if status.stale else power_w)
                plan_w.update((member, part.power_w) for member, part in node.parts(own))
    return plan_w
