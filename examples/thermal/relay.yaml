# The profile of a load controller. The addresses are made up: take yours from the controller's manual.
name: Load controller
parameters: {timeout_s: 30}
points:
  temperature_c: {address: 0, type: int16, scale: 0.01}
  running: {address: 1}
  remote: {address: 10}        # 1: the relay follows `relay`. 0: it follows the thermostat.
  relay: {address: 11}
  timeout: {address: 12}       # seconds without a heartbeat before `remote` falls to 0
  heartbeat: {address: 13}
control:
  start: [{point: timeout, value: timeout_s}]
  power: relay
  heartbeat: {point: heartbeat}
  enable: [{point: remote, value: 1}]
  stop: [{point: remote, value: 0}]
  watchdog_s: timeout_s
