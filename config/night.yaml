# Night security: two TurtleBots patrol a hall from 20:00 to 06:00, answer two alarms, and go round
# works. Try `dyncov simulate night.yaml --hours 36`; the clocks change in the second night.
format: 1
mode: intensive
timing: driven
time_zone: Europe/Oslo
working_hours: ["20:00-06:00"]
max_period_s: 2700
min_period_s: 300            # rest between laps, which spares the batteries
link: {station: [1, 11], snr_threshold_db: 15, noise_dbm: -85, tx_duration_s: 0.5}
channel:
  synthetic_samples: 300
site:
  map: warehouse_map.yaml
  robot_radius_m: 0.22
  closures:
    - {name: works, polygon: [[6, 7.5], [8.5, 7.5], [8.5, 9.5], [6, 9.5]], during: ["Sat 22:00-02:00"]}
docks:
  - {name: west, x: 1, y: 5, charging_power_w: 25}
  - {name: east, x: 16, y: 10.5, charging_power_w: 25}
robots:
  - &turtlebot
    name: tb1
    start: [1, 5]
    max_speed_mps: 0.3
    service_rate: 1
    max_tx_power_w: 0.1
    moving_power_w: 9
    stopped_power_w: 7
    energy_per_metre_j: 4
    battery_wh: 26
  - {<<: *turtlebot, name: tb2, start: [16, 10.5]}
pois:
  - {name: front_door, x: 2, y: 2, visit_s: 10, max_revisit_s: 600}
  - {name: back_door, x: 18, y: 2, visit_s: 10, max_revisit_s: 600}
  - {name: office, x: 2, y: 9.5, visit_s: 5}
  - {name: aisle_1, x: 7.2, y: 8.5, visit_s: 5}
  - {name: aisle_2, x: 11.7, y: 3.5, visit_s: 5}
  - {name: north_wall, x: 9.5, y: 10.8, visit_s: 5}
  - {name: returns, x: 18.5, y: 4.8, visit_s: 5}
  - {name: cold_room, x: 18.5, y: 8, visit_s: 5}
simulation:
  seed: 1
  start: "2027-03-26T19:30"  # a Friday
  network: {delay_s: 0.05, loss: 0.05, reconnect_s: 2}
  channel: {gain_at_1m_db: -35, path_loss_exponent: 2.4, shadowing_db: 4, decorrelation_m: 5, multipath_db: 3}
  commands:
    - {at_s: 11000, command: dispatch, name: alarm, x: 9.5, y: 6, visit_s: 30}
    - {at_s: 101000, command: dispatch, name: back_door}
