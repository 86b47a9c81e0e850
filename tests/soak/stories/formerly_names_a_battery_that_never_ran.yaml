site:
  site: {initial_state: normal, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 400000, max_charge_w: 100000, max_discharge_w: 100000}
events:
  - Start: {}
  - Stop: {by: operator, battery: a}
  - Signal: {}
  - Rename: {old: a, new: a3}
  - Rename: {old: a3, new: a4, formerly: true}
  - Start: {}
  - Target: {by: aggregator, battery: a4, power_w: 30000}
