# A dyncov scenario: two robots patrol eight points of interest (POIs) in a yard.
#
#   dyncov plan scenario.yaml -o plan.json
#   dyncov simulate scenario.yaml --periods 3 -o out
#
# Each key carries its unit, and paths are relative to this file. docs/scenario.md lists every
# key, and `dyncov init --schema` prints a JSON Schema for your editor.
format: 1

mode: intensive              # transmit at every stop; efficient: at one stop per cycle
timing: driven               # count turning, braking and transmitting; ideal: the paper's model
max_period_s: 600            # visit every POI at least this often
share_pois: true             # robots may follow each other round one cycle, where that is better

link:
  station: [0, 0]            # x and y in metres, or {latitude: 40.7644, longitude: -111.837}
  snr_threshold_db: 20       # a packet arrives at this signal-to-noise ratio or above
  noise_dbm: -60             # at the station's receiver
  tx_duration_s: 2
  confidence: 0.95           # the share of transmissions that must get through

channel:
  synthetic_samples: 500     # a made-up survey; once you have measured one, replace this line by:
  # survey: survey.csv       # a table of x, y and rssi_dbm, a scan log or a rosbag2 recording
  # sender_power_dbm: 20     # the power of the radio that you measured

# site:                      # without a map, robots drive in straight lines
#   map: floor.yaml          # in map_server format
#   robot_radius_m: 0.3

# docks:                     # where robots that have a battery_wh charge
#   - {name: charger, x: 2, y: -3, yaw_rad: 0, charging_power_w: 200}

robots:
  - &rover                   # an anchor, so that the next robot can copy these values
    name: rover1             # also its ROS namespace
    max_speed_mps: 1.0
    service_rate: 50         # backlog cleared per second at a stop
    max_tx_power_w: 1.0
    moving_power_w: 20
    stopped_power_w: 10
    energy_per_metre_j: 15
    energy_budget_j: 20000   # per period; leave it out for no limit
    # battery_wh: 200
    stability_margin: 20     # extra backlog that each stop has time for
  - <<: *rover
    name: rover2

pois:                        # or a file: CSV, .xlsx, Nav2 waypoints, GPX, KML and others
  - {name: gate, x: -35, y: 5, growth_rate: 2.0}   # growth_rate: backlog added per second
  - {name: pump, x: -30, y: 30, growth_rate: 1.0}
  - {name: tank, x: -10, y: 38, growth_rate: 1.5}
  - {name: shed, x: -12, y: 12, growth_rate: 1.0}
  - {name: dock, x: 15, y: -10, growth_rate: 2.5}
  - {name: silo, x: 40, y: -5, growth_rate: 1.0}
  - {name: crane, x: 38, y: -32, growth_rate: 1.5}
  - {name: depot, x: 12, y: -35, growth_rate: 1.0}
  # - {name: gauge, x: 3, y: 8, visit_s: 12, yaw_rad: 1.57, max_revisit_s: 300}   # for a photo

simulation:                  # the truth, hidden from the planner
  seed: 0
  network: {delay_s: 0.05, loss: 0.05, reconnect_s: 2}   # each way; after a time out of reach
