# A new aggregate was taken for a stopped device that had gone, which then came back free under a new name.
site:
  site: {initial_state: normal, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
    b: {driver: site_sim, unit: 1, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
    bank: {aggregate: [a, b], dispatch: max_power}
    yard: {aggregate: [p, q], dispatch: balanced}
  partitions: {bank: {shares_pct: {p: 70, q: 30}, policy: tranched}}
  history: {enabled: false}
  web: {listen: '127.0.0.1:8080'}
frequency_hz: 49.5
events:
  - Rename: {old: b, new: b3}
  - Rename: {old: b3, new: b4}
  - Start: {}
  - Stop: {by: operator, battery: b4}
  - TakeOutOrPutBack: {unit: 1}
  - RegroupInFile: {key: batteries, name: yard}
  - RollBack: {}
  - TakeOutOrPutBack: {unit: 1}
  - Lease: {by: operator, battery: b, power_w: 40000}
