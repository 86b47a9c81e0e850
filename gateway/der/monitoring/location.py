"""Where the battery meets the grid."""

from gateway.der.signals.signal import Group

_LOCATION = Group(lambda der: der.location, steady=True)
_LOCATION.add("location.connection_point", "", "Its node in the grid graph", "connection_point", type=str)
_LOCATION.flag("location.is_centre", "The node is the centre of several connection points", "is_centre")
_LOCATION.add("location.radius", "", "The distance from that centre to the farthest of them", "radius")
