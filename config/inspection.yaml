# Two robots photograph the gauges of a hall, and each photo is due at the station within two
# minutes. The radio does not reach the east end, so photos wait on the robot until it is back.
format: 1
mode: efficient
timing: driven
objective: revisit
max_period_s: 180
max_delay_s: 120
link:
  station: [1, 6, 2]
  snr_threshold_db: 15
  noise_dbm: -80
  tx_duration_s: 0.2
  rates:
    - {snr_db: 15, bytes_per_s: 2.0e+4}
    - {snr_db: 25, bytes_per_s: 2.0e+5}
channel:
  synthetic_samples: 300
site:
  map: warehouse_map.yaml
  robot_radius_m: 0.3
actions:
  photo: {snapshot: camera/image, bytes: 2.0e+4}
docks:
  - {name: bay_1, x: 1, y: 5, yaw_rad: 3.14, charging_power_w: 150, robots: [r1]}
  - {name: bay_2, x: 1, y: 7, yaw_rad: 3.14, charging_power_w: 150, robots: [r2]}
robots:
  - &inspector
    name: r1
    start: [2.5, 5, 0]
    max_speed_mps: 0.8
    service_rate: 1
    max_tx_power_w: 0.1
    moving_power_w: 12
    stopped_power_w: 10
    energy_per_metre_j: 10
    battery_wh: 60
  - {<<: *inspector, name: r2, start: [2.5, 7, 0]}
pois:
  - {name: water_main, x: 3.2, y: 3.5, yaw_rad: 0, visit_s: 3, actions: [photo]}
  - {name: pump, x: 7.6, y: 3.5, yaw_rad: 0, visit_s: 3, actions: [photo]}
  - {name: compressor, x: 18.4, y: 2, yaw_rad: 0, visit_s: 3, actions: [photo]}
  - {name: air_tank, x: 18.4, y: 4.8, yaw_rad: 1.57, visit_s: 3, actions: [photo]}
  - {name: switchgear, x: 3.2, y: 8.5, yaw_rad: 0, visit_s: 3, actions: [photo]}
  - {name: sprinklers, x: 7.6, y: 8.5, yaw_rad: 0, visit_s: 3, actions: [photo]}
  - {name: boiler, x: 18.4, y: 10, yaw_rad: 0, visit_s: 3, actions: [photo]}
  - {name: chiller, x: 18.4, y: 8, yaw_rad: -1.57, visit_s: 3, actions: [photo]}
simulation:
  seed: 1
  collisions: true
  channel: {gain_at_1m_db: -42, path_loss_exponent: 4, shadowing_db: 1.5, decorrelation_m: 3, multipath_db: 1}
