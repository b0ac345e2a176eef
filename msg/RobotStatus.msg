# What an executor is doing, published on the robot whenever that changes.

float64 time_s
float64 x
float64 y
string activity              # driving, serving, sending, skipping, idle, paused, stopped,
                             # no plan, no pose, seeking link, resting, going to dock,
                             # waiting for dock, docking, charging, undocking or off hours
string poi                   # the stop that it is at or making for
uint32 plan_version
bool link_up                 # whether its latest report was acknowledged
float64 energy_j             # since the executor started
float64 battery_wh -1.0      # negative without a battery
