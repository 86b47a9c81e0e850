# A stop whose time ran out under a briefer one does not hold again.
site:
  site: {initial_state: normal, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 200000.0, max_charge_w: 50000, max_discharge_w: 50000, settle_s: 3}
    b: {driver: site_sim, unit: 1, voltage_v: 800, capacity_wh: 400000.0, max_charge_w: 100000, max_discharge_w: 100000, settle_s: 3}
    bank: {aggregate: [b, a], dispatch: balanced}
  history: {enabled: false}
frequency_hz: 50.0
events:
  - Start: {}
  - Regroup: {key: batteries, name: yard, entry: {aggregate: [bank], dispatch: balanced}}
  - NominalFrequency: {by: operator, battery: yard, hz: 55.0}
  - FrequencyWatt: {by: operator, battery: yard}
  - Stop: {by: operator, battery: yard, lasts_s: 20}
  - Stop: {by: operator, battery: yard, lasts_s: 3}
  - Pause: {seconds: 60}
