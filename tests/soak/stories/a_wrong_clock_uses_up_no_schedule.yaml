# A leap of the clock passes over a schedule. It still runs in its time, once the clock is back and accepted.
site:
  site: {initial_state: normal, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
    b: {driver: site_sim, unit: 1, voltage_v: 800, capacity_wh: 200000.0, max_charge_w: 50000, max_discharge_w: 50000, settle_s: 3}
    yard: {aggregate: [p, b], dispatch: balanced}
  partitions: {a: {shares_pct: {p: 70, q: 30}, policy: proportional}}
  history: {enabled: false}
frequency_hz: 49.5
events:
  - Start: {}
  - SetClock: {wrong_by_s: -3600}
  - Schedule: {by: operator, battery: yard, kind: target, pct: -20, runs_s: 60}
  - SetClock: {wrong_by_s: 31536000}
  - Signal: {}
  - SetClock: {wrong_by_s: -3600}
  - Start: {}
  - AcceptTime: {by: operator}
