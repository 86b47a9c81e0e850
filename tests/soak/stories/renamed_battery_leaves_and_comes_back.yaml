site:
  site: {initial_state: normal, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 400000, max_charge_w: 100000, max_discharge_w: 100000}
    b: {driver: site_sim, unit: 1, voltage_v: 800, capacity_wh: 400000, max_charge_w: 100000, max_discharge_w: 100000}
  web: {listen: '127.0.0.1:8080'}
events:
  - Start: {}
  - Rename: {old: a, new: a3, formerly: true}
  - Stop: {by: operator, battery: a3}
  - TakeOutOrPutBack: {unit: 0}
  - RollBack: {}
  - Target: {by: aggregator, battery: a3, power_w: 30000}
