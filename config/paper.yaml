# The size and the parameters of the paper's first experiment, on a synthetic channel.
format: 1
mode: intensive
max_period_s: 6000
link:
  station: [-80, 80, 0.5]
  snr_threshold_db: 25
  noise_dbm: -60
  tx_duration_s: 20
  confidence: 0.95
channel:
  synthetic_samples: 800
robots:
  - &small
    name: r1
    max_speed_mps: 0.1
    service_rate: 100
    energy_budget_j: 60
    max_tx_power_w: 0.8
    moving_power_w: 0.0001
    stopped_power_w: 0.0002
    energy_per_metre_j: 0.1
  - {<<: *small, name: r2}
  - {<<: *small, name: r3}
pois:
  - {name: p1, x: 23, y: 73, growth_rate: 2.3}
  - {name: p2, x: 51, y: -51, growth_rate: 1.6}
  - {name: p3, x: -37, y: 69, growth_rate: 2.7}
  - {name: p4, x: -91, y: 59, growth_rate: 2.3}
  - {name: p5, x: 55, y: -6, growth_rate: 1.3}
  - {name: p6, x: -36, y: -41, growth_rate: 2.7}
  - {name: p7, x: -45, y: -10, growth_rate: 2.9}
  - {name: p8, x: 1, y: 10, growth_rate: 2.8}
  - {name: p9, x: 91, y: 54, growth_rate: 2.1}
  - {name: p10, x: -52, y: -63, growth_rate: 1.3}
  - {name: p11, x: 21, y: -84, growth_rate: 1.4}
  - {name: p12, x: -85, y: 3, growth_rate: 2.9}
  - {name: p13, x: -6, y: 77, growth_rate: 2.1}
  - {name: p14, x: 24, y: 3, growth_rate: 1.4}
  - {name: p15, x: -1, y: -46, growth_rate: 2.8}
  - {name: p16, x: -90, y: -57, growth_rate: 2.3}
  - {name: p17, x: -24, y: -91, growth_rate: 2.1}
  - {name: p18, x: 26, y: 44, growth_rate: 1.8}
  - {name: p19, x: -26, y: 18, growth_rate: 1.8}
  - {name: p20, x: -81, y: -21, growth_rate: 1.5}
  - {name: p21, x: 88, y: 17, growth_rate: 1.1}
  - {name: p22, x: 19, y: 25, growth_rate: 2.8}
  - {name: p23, x: 32, y: -64, growth_rate: 1.9}
  - {name: p24, x: 86, y: -52, growth_rate: 2.1}
simulation:
  seed: 1
