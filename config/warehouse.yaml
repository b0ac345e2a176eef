# Three indoor robots among the shelves of a 20 x 12 m hall. Small enough to watch in Gazebo.
format: 1
mode: intensive
timing: driven
max_period_s: 150
link:
  station: [1, 11, 2]
  snr_threshold_db: 20
  noise_dbm: -80
  tx_duration_s: 1
channel:
  synthetic_samples: 300
site:
  map: warehouse_map.yaml
  robot_radius_m: 0.3
robots:
  - &rover
    name: r1
    max_speed_mps: 0.5
    service_rate: 20
    max_tx_power_w: 0.1
    moving_power_w: 8
    stopped_power_w: 6
    energy_per_metre_j: 10
  - {<<: *rover, name: r2}
  - {<<: *rover, name: r3}
min_stops: 3
pois:
  - {name: dock, x: 2, y: 2, growth_rate: 1.5}
  - {name: office, x: 2, y: 9.5, growth_rate: 0.5}
  - {name: aisle_1_south, x: 7.2, y: 3.5, growth_rate: 1}
  - {name: aisle_1_north, x: 7.2, y: 8.5, growth_rate: 1}
  - {name: crossing, x: 9.5, y: 6, growth_rate: 0.5}
  - {name: aisle_2_south, x: 11.7, y: 3.5, growth_rate: 1}
  - {name: aisle_2_north, x: 11.7, y: 8.5, growth_rate: 1}
  - {name: north_wall, x: 9.5, y: 10.8, growth_rate: 0.5}
  - {name: packing, x: 18, y: 2, growth_rate: 2}
  - {name: returns, x: 18.5, y: 4.8, growth_rate: 1}
  - {name: cold_room, x: 18.5, y: 8, growth_rate: 1}
  - {name: chargers, x: 16, y: 10.5, growth_rate: 0.5}
simulation:
  seed: 1
  network: {delay_s: 0.05, loss: 0.05, reconnect_s: 2}
  collisions: true
  channel: {gain_at_1m_db: -35, path_loss_exponent: 2.4, shadowing_db: 4, decorrelation_m: 3, multipath_db: 3}
