# Round the clock: two robots read the gauges of a plant while a third charges, on one charger.
# Try `dyncov simulate shift.yaml --hours 24`. The charger fails for a while in the fifth hour.
format: 1
mode: intensive
timing: driven
objective: revisit
max_period_s: 420
allow_idle_robots: true
link:
  station: [0, 0, 3]
  snr_threshold_db: 15
  noise_dbm: -85
  tx_duration_s: 0.5
channel:
  synthetic_samples: 300
docks:
  - {name: charger, x: 4, y: 0, yaw_rad: 3.14, charging_power_w: 400}
robots:
  - &inspector
    name: r1
    max_speed_mps: 0.8
    service_rate: 1
    max_tx_power_w: 0.1
    moving_power_w: 50
    stopped_power_w: 30
    energy_per_metre_j: 40
    battery_wh: 220
    battery_reserve: 0.2
  - {<<: *inspector, name: r2}
  - {<<: *inspector, name: r3}
pois:
  - {name: gate, x: 10, y: -6, visit_s: 8}
  - {name: pump_1, x: 28, y: -14, visit_s: 15, yaw_rad: -1.57}
  - {name: pump_2, x: 36, y: -14, visit_s: 15, yaw_rad: -1.57}
  - {name: compressor, x: 58, y: -22, visit_s: 20}
  - {name: flare, x: 70, y: -4, visit_s: 8}
  - {name: valves, x: 42, y: -2, visit_s: 12}
  - {name: boiler, x: 14, y: 16, visit_s: 20, yaw_rad: 3.14}
  - {name: tank_1, x: 20, y: 42, visit_s: 10}
  - {name: tank_2, x: 36, y: 48, visit_s: 10}
  - {name: tank_3, x: 52, y: 44, visit_s: 10}
  - {name: cooler, x: 62, y: 24, visit_s: 12}
  - {name: switchgear, x: 36, y: 18, visit_s: 15, yaw_rad: 1.57}
simulation:
  seed: 1
  network: {delay_s: 0.05, loss: 0.05, reconnect_s: 2}
  channel: {gain_at_1m_db: -35, path_loss_exponent: 2.3, shadowing_db: 4, decorrelation_m: 12, multipath_db: 2}
  dock_faults:
    - {dock: charger, fault: dead, from_s: 15000, until_s: 15900}
