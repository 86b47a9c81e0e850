# Each "{{column}}" is filled from the site's row of sites.csv. Enrolment adds `fleet.site` and the password.
site:
  name: "{{site}}"
  location: "{{address}}"
  initial_state: normal

batteries:
  home:
    driver: simulated
    voltage_v: 48
    capacity_wh: "{{capacity_wh}}"
    max_charge_w: "{{power_w}}"
    max_discharge_w: "{{power_w}}"

fleet:
  url: nats://127.0.0.1:4222
  tags: "{{tags}}"
