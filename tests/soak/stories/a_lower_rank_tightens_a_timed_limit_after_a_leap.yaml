# What a lower rank tightens is the timed limit, and not the one that waits under it.
site:
  site: {initial_state: normal, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
    bank: {aggregate: [a], dispatch: balanced}
  history: {enabled: false}
frequency_hz: 50.0
events:
  - Start: {}
  - Limit: {by: utility_backup, battery: bank}
  - Limit: {by: operator, battery: bank, lasts_s: 2}
  - Maintenance: {by: operator, battery: bank}
  - Kill: {}
  - SetClock: {wrong_by_s: 31536000}
  - Start: {}
  - Limit: {by: vendor, battery: bank, discharge_pct: 0}
  - Wait: {seconds: 3.3}
  - Limit: {by: vendor, battery: bank}
