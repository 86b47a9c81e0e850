# The stop lasts its three seconds, counted over both runs.
site:
  site: {initial_state: normal, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 200000.0, max_charge_w: 50000, max_discharge_w: 50000, settle_s: 3}
    b: {driver: site_sim, unit: 1, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
    c: {driver: site_sim, unit: 2, voltage_v: 800, capacity_wh: 200000.0, max_charge_w: 50000, max_discharge_w: 50000, settle_s: 3}
    bank: {aggregate: [a, c, b], dispatch: balanced}
    yard: {aggregate: [bank], dispatch: max_power}
  history: {enabled: false}
frequency_hz: 50.0
events:
  - SetClock: {wrong_by_s: 10}
  - Start: {}
  - Stop: {by: operator, battery: b, lasts_s: 3}
  - Signal: {}
  - SetClock: {}
  - Start: {}
  - Wait: {seconds: 1.1}
  - Target: {by: operator, battery: yard, power_w: 30000}
  - SetClock: {}
  - Wait: {seconds: 1.1}

