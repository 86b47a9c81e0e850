site:
  site: {initial_state: normal, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 400000, max_charge_w: 100000, max_discharge_w: 100000}
    b: {driver: site_sim, unit: 1, voltage_v: 800, capacity_wh: 400000, max_charge_w: 100000, max_discharge_w: 100000, watchdog_s: 20}
    bank: {aggregate: [a, b]}
events:
  - Start: {}
  - Target: {by: operator, battery: bank, power_w: 80000}
  - Wait: {seconds: 3}
  - DeviceBecomes: {unit: 1, health: silent}
  - Kill: {}
  - SetClock: {wrong_by_s: 3600}
  - Start: {}
  - Wait: {seconds: 5}
