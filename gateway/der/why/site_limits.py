"""The site's import and export limits, as a reason."""

from gateway.der.der import Der
from gateway.der.why.reason import Factor, Reason
from gateway.der.why.restrictions import because_of
from gateway.der.why.wording import amount


def site_limit(der: Der, exporting: bool) -> Reason:
    plant = der.plant
    limit_w = plant.rules.export_limit_w if exporting else plant.rules.import_limit_w
    text = f"held by the site's {'export' if exporting else 'import'} limit of {amount(limit_w or 0.0)}"
    if "site_limit_meter" in plant.site.alarms:
        text += ", which has no meter"
    return because_of(der, Factor.SITE_LIMIT, text)
