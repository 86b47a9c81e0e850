# A device that was commanded through an aggregate is set to zero after a crash, though the aggregate has gone.
site:
  site: {initial_state: lockout, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
    yard: {aggregate: [a], dispatch: balanced}
  history: {enabled: false}
frequency_hz: 50.0
events:
  - Start: {}
  - RegroupInFile: {key: batteries, name: yard, entry: null}
  - Target: {by: operator, battery: yard, power_w: -80000}
  - Kill: {}
  - Start: {}
  - Wait: {seconds: 20}
