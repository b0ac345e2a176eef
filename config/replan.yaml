# Watch the fleet replan. The survey misses a radio shadow in the east, so the transmit powers
# there have to rise. Then r2 breaks down, the others take over its POIs, and it returns.
format: 1
mode: intensive
timing: driven
max_period_s: 900
min_stops: 3
link:
  station: [0, 0, 3]
  snr_threshold_db: 20
  noise_dbm: -85
  tx_duration_s: 2
channel:
  synthetic_samples: 400
robots:
  - &rover
    name: r1
    max_speed_mps: 1.0
    service_rate: 40
    max_tx_power_w: 1.0
    moving_power_w: 20
    stopped_power_w: 15
    energy_per_metre_j: 20
  - {<<: *rover, name: r2}
  - {<<: *rover, name: r3}
pois:
  - {name: w1, x: -70, y: 10, growth_rate: 1}
  - {name: w2, x: -55, y: 35, growth_rate: 2}
  - {name: w3, x: -35, y: 15, growth_rate: 1}
  - {name: w4, x: -50, y: -15, growth_rate: 1}
  - {name: n1, x: -15, y: 45, growth_rate: 1}
  - {name: n2, x: -5, y: 75, growth_rate: 2}
  - {name: n3, x: 20, y: 70, growth_rate: 1}
  - {name: n4, x: 15, y: 40, growth_rate: 1}
  - {name: e1, x: 40, y: 10, growth_rate: 1}
  - {name: e2, x: 60, y: 30, growth_rate: 2}
  - {name: e3, x: 75, y: 5, growth_rate: 1}
  - {name: e4, x: 55, y: -20, growth_rate: 1}
simulation:
  seed: 2
  network: {delay_s: 0.05, loss: 0.05, reconnect_s: 2}
  channel: {gain_at_1m_db: -25, path_loss_exponent: 2.2, shadowing_db: 4, decorrelation_m: 25, multipath_db: 2}
  shadows:
    - {x: 65, y: 10, radius_m: 25, loss_db: 12}
  breakdowns:
    - {robot: r2, from_s: 350, until_s: 1500}
