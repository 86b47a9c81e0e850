# Aggregator Ab of the Network Battery Aggregator paper: its Table 1 (locations) and Table 2 (ratings).
site: {name: Aggregator Ab, initial_state: normal}

batteries:
  Bb1: &battery
    driver: simulated
    voltage_v: 700
    capacity_wh: 100000
    max_charge_w: 33000
    max_discharge_w: 100000
    soc_pct: 50
    min_soc_pct: 20
    max_soc_pct: 90
    charge_efficiency_pct: 97.47       # the square root of the round trip's 95 %
    discharge_efficiency_pct: 97.47
    cost: 100000
    lifetime_cycles: 5000
    locations: [CL1]
  Bb2: {<<: *battery, locations: [CL1, CL2]}
  Bb3: {<<: *battery, locations: [CL1, CL2]}
  Bb4: {<<: *battery, locations: [CL1, CL3]}
