# A point of interest, as in the scenario.

string name
float64 x
float64 y
float64 growth_rate
bool gain_known              # whether gain_db holds; if not, the channel map is used
float64 gain_db
string[] robots              # robots with a service rate of their own here
float64[] service_rates      # in the order of `robots`
float64 visit_s              # a fixed time at each visit
bool yaw_rad_known           # needed only to ask for a yaw_rad of 0
float64 yaw_rad              # the heading that the robot takes here
float64 max_revisit_s        # 0 for no limit
string[] actions             # the work to do at each visit, by its names in the scenario
float64 max_delay_s          # 0 for the scenario's
float64 max_backlog          # 0 for no limit
