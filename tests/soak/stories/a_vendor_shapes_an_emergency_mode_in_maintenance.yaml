# A vendor's grid setting drove an operator's emergency mode past an operator's limit on the aggregate.
site:
  site: {initial_state: normal, resume_within_s: 30}
  batteries:
    a: {driver: site_sim, unit: 0, voltage_v: 800, capacity_wh: 200000.0, max_charge_w: 50000, max_discharge_w: 50000, settle_s: 3}
    b: {driver: site_sim, unit: 1, voltage_v: 800, capacity_wh: 200000.0, max_charge_w: 50000, max_discharge_w: 50000, settle_s: 3}
    bank: {aggregate: [a, b], dispatch: balanced}
  history: {enabled: false}
frequency_hz: 50.0
events:
  - Start: {}
  - Maintenance: {by: technician, battery: b}
  - Limit: {by: operator, battery: bank, charge_pct: 0}
  - Target: {by: technician, battery: b, power_w: 30000}
  - NominalFrequency: {by: vendor, battery: b, hz: 45.0}
  - FrequencyWatt: {by: operator, battery: b}
