"""The IEEE 1815.2 profiles of the dnp3py package, and a site that has everything they describe."""

import json
from importlib.metadata import distribution
from pathlib import Path

PROFILES = ("minimal_1547", "mandatory_1547", "mandatory_1815", "full")
NAMEPLATE = {
    "min_voltage_v": 352,
    "max_voltage_v": 440,
    "susceptance_siemens": 0,
    "max_ramp_up_pct_per_s": 100,
    "max_ramp_down_pct_per_s": 50,
}
_MEMBER = (
    "driver: simulated, voltage_v: 800, capacity_wh: 200000, max_discharge_w: 100000, max_charge_w: 50000, "
    "max_va: 120000, max_var: 44000"
)
SITE = f"""
site: {{initial_state: normal}}
meters:
  grid: {{driver: simulated, load_w: 3000}}
batteries:
  a: {{{_MEMBER}, soc_pct: 40}}
  b: {{{_MEMBER}, soc_pct: 50}}
  c: {{{_MEMBER}, soc_pct: 60}}
  bank: {{aggregate: [a, b, c]}}
"""


def profile_path(name):
    return Path(distribution("dnp3py").locate_file(f"dnp3/mesa/data/profiles/{name}.json"))


def site_text(site=SITE, **lists):
    """Each list gets the next address from 20."""
    entries = {
        name: {"address": address, "battery": "bank", **keys, "profile": str(keys["profile"])}
        for address, (name, keys) in enumerate(lists.items(), 20)
    }
    masters = [{"address": 1, "role": "facility_operator", "local": True}]
    return f"{site}dnp3: {json.dumps({'listen': '127.0.0.1:0', 'masters': masters, 'point_lists': entries})}\n"
