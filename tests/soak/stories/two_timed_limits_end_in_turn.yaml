# A limit that holds again after a briefer one still ends at its own time.
site:
  site: {initial_state: lockout, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
    b: {driver: site_sim, unit: 1, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
  partitions: {b: {shares_pct: {r: 70, s: 30}, policy: proportional}}
  history: {enabled: true}
frequency_hz: 50.5
events:
  - Start: {}
  - Target: {by: operator, battery: r, power_w: 50000}
  - Limit: {by: operator, battery: b, lasts_s: 20, discharge_pct: 10}
  - Pause: {seconds: 12}
  - Limit: {by: operator, battery: b, lasts_s: 2}
  - Wait: {seconds: 9}
