"""The site that the soak runs use."""

SITE = """
site: {initial_state: normal, timezone: Europe/London, import_limit_w: 60000}
meters:
  grid: {driver: simulated, load_w: 3000}
batteries:
  rack_a: {driver: simulated, voltage_v: 48, capacity_ah: 110, soc_pct: 60, max_charge_a: 60, max_discharge_a: 60,
           charge_efficiency_pct: 92, resistance_ohm: 0.02, min_soc_pct: 5}
  rack_b: {driver: simulated, voltage_v: 24, capacity_ah: 80, soc_pct: 40, max_charge_a: 80, max_discharge_a: 80}
  bank: {aggregate: [rack_a, rack_b]}
partitions:
  bank: {policy: tranched, shares_pct: {utility: 50, homes: 30, backup: 20}}
"""
TOKEN = "soak-token-0123456789abcdef"
FACES = """
dnp3:
  listen: 0
  masters: [{address: 1, role: utility_operator}]
  outstations: {utility: 10, homes: 11}
iec61850: {listen: 0, ied_name: GW}
"""
WEB = f"web: {{listen: 0, tokens: [{{name: soak, token: {TOKEN}, role: guest}}]}}\n"


class SoakFailure(Exception):
    pass


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise SoakFailure(problem)
