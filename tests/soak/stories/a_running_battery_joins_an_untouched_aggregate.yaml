# After a crash, a device kept its power, because nobody had ever commanded its new aggregate.
site:
  site: {initial_state: lockout, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
    b: {driver: site_sim, unit: 1, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
  history: {enabled: false}
frequency_hz: 50.0
events:
  - Start: {}
  - RegroupInFile: {key: batteries, name: yard, entry: {aggregate: [a], dispatch: balanced}}
  - Target: {by: operator, battery: a, power_w: -80000}
  - Kill: {}
  - Start: {}
