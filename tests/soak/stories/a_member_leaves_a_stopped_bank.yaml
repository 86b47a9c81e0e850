# Taking a battery out of a stopped aggregate in the site file freed it, and a brief limit erased a standing one.
site:
  site: {initial_state: normal, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 400000, max_charge_w: 100000, max_discharge_w: 100000}
    b: {driver: site_sim, unit: 1, voltage_v: 800, capacity_wh: 400000, max_charge_w: 100000, max_discharge_w: 100000}
    bank: {aggregate: [a, b]}
events:
  - Start: {}
  - Stop: {by: operator, battery: bank}
  - RegroupInFile: {key: batteries, name: bank, entry: {aggregate: [a]}}
  - Signal: {}
  - Start: {}
  - Target: {by: operator, battery: b, power_w: 80000}
  - Wait: {seconds: 6}
  - Run: {by: operator, battery: b}
  - Limit: {by: operator, battery: b, discharge_pct: 40}
  - Limit: {by: operator, battery: b, discharge_pct: 10, lasts_s: 2}
  - Wait: {seconds: 6}
