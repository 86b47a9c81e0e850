"""The DNP3 outstations."""

from functools import partial

from gateway.base.errors import BadInput
from gateway.dnp3.section import Dnp3Section
from gateway.dnp3.server import Dnp3Server
from gateway.runtime.site import Site


def attach(site: Site) -> None:
    section = site.config.sections["dnp3"]
    assert isinstance(section, Dnp3Section)
    try:
        server = Dnp3Server(section, site.plant, partial(site.endpoints.__setitem__, "dnp3"))
    except BadInput as error:
        raise site.config.error(("dnp3", "outstations"), error.problem) from None
    for name in section.points:
        if not any(name in outstation.points.map.points for outstation in server.outstations.values()):
            raise site.config.error(("dnp3", "points", name), f"no outstation has {name}; see `export points`")
    if site.config.site.time_source != "dnp3":
        for position, master in enumerate(section.masters):
            if master.sets_time:
                problem = "the host sets the time; remove this, or set `time_source: dnp3` under `site`"
                raise site.config.error(("dnp3", "masters", position, "sets_time"), problem)
    elif not any(map(server.time.may_set, section.masters)):
        raise site.config.error(
            ("dnp3",), "`site.time_source` is dnp3, but no master may set it; give one `sets_time: true`"
        )
    site.services["dnp3"] = server
