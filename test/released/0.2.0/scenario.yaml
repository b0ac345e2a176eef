# Two robots patrol while two charge. The samples beside this file were written from it.
format: 1
mode: intensive
timing: driven
max_period_s: 200
allow_idle_robots: true
link: {station: [0, 0, 3], snr_threshold_db: 15, noise_dbm: -85, tx_duration_s: 0.1}
channel: {synthetic_samples: 30}
docks:
  - {name: west, x: -5, y: 0, charging_power_w: 150}
  - {name: east, x: 35, y: 0, charging_power_w: 150}
robots:
  - &rover
    name: r1
    max_speed_mps: 1.0
    service_rate: 1
    max_tx_power_w: 0.1
    moving_power_w: 50
    stopped_power_w: 20
    energy_per_metre_j: 50
    battery_wh: 24
  - {<<: *rover, name: r2}
  - {<<: *rover, name: r3}
  - {<<: *rover, name: r4}
pois:
  - {name: gate, x: 0, y: 10, visit_s: 10}
  - {name: pump, x: 30, y: 10, visit_s: 10, growth_rate: 0.02}
  - {name: boiler, x: 30, y: 40, visit_s: 10, max_revisit_s: 190}
  - {name: tank, x: 0, y: -10, visit_s: 10}
  - {name: flare, x: 30, y: -40, visit_s: 10}
  - {name: valves, x: 0, y: -40, visit_s: 10}
simulation:
  seed: 1
  channel: {gain_at_1m_db: -35, path_loss_exponent: 2.3, shadowing_db: 4, decorrelation_m: 12, multipath_db: 2}
  outages: [{from_s: 1003, until_s: 1053}]
