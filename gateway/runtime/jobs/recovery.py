"""Says why a site has started in lockout, until it is released."""

from gateway.der.basics.moment import Moment
from gateway.der.commands.states import COMMISSIONED
from gateway.der.control.restart import COMMANDS_MISSING
from gateway.der.plant import SITE
from gateway.der.signals.alarms import Priority
from gateway.runtime.site import Site


def build(site: Site) -> None:
    unit = site.plant.site

    def update_alarm(now: Moment) -> None:
        if (why := unit[COMMANDS_MISSING]) is None:
            return
        remedy = "check each battery's stops, limits and schedules, then release the site"
        message = f"stored commands may be missing ({why}), so the site started in lockout; {remedy}"
        unit.set_alarm("commands_missing", not unit[COMMISSIONED], Priority.URGENT, message)
        if unit[COMMISSIONED]:
            unit.amend({COMMANDS_MISSING: None})

    if (SITE, COMMANDS_MISSING) in site.stored_settings:
        site.plant.tick_hooks.append(update_alarm)
