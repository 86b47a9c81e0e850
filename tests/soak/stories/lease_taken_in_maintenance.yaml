site:
  site: {initial_state: normal, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
    b: {driver: site_sim, unit: 1, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
    c: {driver: site_sim, unit: 2, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
  partitions: {a: {shares_pct: {p: 70, q: 30}, policy: reserved}}
  history: {enabled: false}
frequency_hz: 50.0
events:
  - Start: {}
  - Maintenance: {by: operator, battery: '@site'}
  - Lease: {by: vendor, battery: q, power_w: 40000}
  - Maintenance: {by: operator, battery: '@site', 'on': false}
