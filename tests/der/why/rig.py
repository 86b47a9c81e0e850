from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.booking import submit
from gateway.der.schedules.schedule import CHARGE_DISCHARGE, Schedule
from gateway.web.summary import battery_summary

ANN = Origin(Role.FACILITY_OPERATOR, "ann", "web", local=True)
BOB = Origin(Role.FACILITY_OPERATOR, "bob", "web", local=True)
RACK = "driver: simulated, voltage_v: 400, capacity_wh: 40000, max_charge_w: 10000, max_discharge_w: 10000"


def racks(site="", a="", rest=""):
    """Two racks of 10 kW in the aggregate `bank`, and the battery `solo`. The arguments add keys and sections."""
    return f"""
site: {{initial_state: normal, {site}}}
meters: {{grid: {{driver: simulated}}}}
batteries:
  rack_a: {{{RACK}, {a}}}
  rack_b: {{{RACK}}}
  bank: {{aggregate: [rack_a, rack_b]}}
  solo: {{{RACK}, max_va: 10000, max_var: 10000, {a}}}
{rest}
"""


def target(percent):
    return {"charge_discharge.target_pct": percent, "charge_discharge.enabled": True}


def limit(percent):
    return {"power_limit.discharge_pct": percent, "power_limit.enabled": True}


def why(site, name):
    return battery_summary(site.plant.ders[name])["why"]


def said(site, name):
    return why(site, name)["summary"]


def schedule(site, name, slot, value, origin=ANN, kind=CHARGE_DISCHARGE, in_s=0, **fields):
    entries = [(0, value), (3600, value)]
    site.plant.apply(
        submit(name, slot, Schedule.of(kind, site.clock.utc_s() + in_s, entries, identity=slot, **fields)), origin
    )
