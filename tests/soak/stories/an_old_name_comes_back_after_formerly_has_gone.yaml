# The state goes back with the old name, though the entry has lost its `formerly` meanwhile.
site:
  site: {initial_state: lockout, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
    bank: {aggregate: [a], dispatch: balanced}
  history: {enabled: false}
  web: {listen: '127.0.0.1:8080'}
frequency_hz: 50.0
events:
  - Rename: {old: a, new: a3}
  - Start: {}
  - Rename: {old: a3, new: a5, formerly: true}
  - Signal: {}
  - Rename: {old: a5, new: a4}
  - Rename: {old: a4, new: a5}
  - Start: {}
  - Lockout: {by: operator, battery: a5, 'on': false}
  - Maintenance: {by: technician, battery: a5}
  - Rename: {old: a5, new: a3}
  - Maintenance: {by: operator, battery: a3, 'on': false}
  - Rename: {old: a3, new: a5}
  - Target: {by: operator, battery: a5, power_w: 50000}
