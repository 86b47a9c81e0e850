"""The site's import and export limits, as a reason."""

from gateway.der.control.limit_settings import SIDES
from gateway.der.der import Der
from gateway.der.why.reason import Factor, Reason
from gateway.der.why.restrictions import because_of
from gateway.der.why.wording import amount


def site_limit(der: Der, sign: int) -> Reason:
    """The limit that cuts power in this direction. One from the site file is set by nobody."""
    site, side = der.context.site, SIDES[sign]
    limit_w = side.in_force_w(site)
    text = f"held by the site's {side.name} limit of {amount(limit_w or 0.0)}"
    if "site_limit_meter" in site.alarms:
        lost = f"the meter {der.meters.of_site[0].name} is lost" if der.meters.of_site else "there is no meter"
        text += f", on the safe side as {lost}"
    return because_of(der, Factor.SITE_LIMIT, text, site[side.held_by] if site[side.written] == limit_w else None)
