# Aggregator Aa of the Network Battery Aggregator paper: its Table 1 (locations) and Table 2 (ratings).
site: {name: Aggregator Aa, initial_state: normal}

batteries:
  Ba1: &battery
    driver: simulated
    voltage_v: 700
    capacity_wh: 50000
    max_charge_w: 25000
    max_discharge_w: 50000
    soc_pct: 50
    min_soc_pct: 20
    max_soc_pct: 90
    charge_efficiency_pct: 94.87       # the square root of the round trip's 90 %
    discharge_efficiency_pct: 94.87
    cost: 40000
    lifetime_cycles: 4000
    locations: [CL1]
  Ba2: {<<: *battery, locations: [CL1, CL2]}
  Ba3: {<<: *battery, locations: [CL1, CL3]}
  Ba4: {<<: *battery, locations: [CL1, CL3]}
