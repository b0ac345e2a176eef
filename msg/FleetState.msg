# The fleet as the station knows it.

RobotState[] robots
bool simulated               # from a simulation; nodes on the wall clock ignore it
string[] actions             # whose results the station has measured
float64[] action_bytes
float64 rate_factor 1.0      # how fast uploads go, over what link.rates says
Closure[] closed             # the closures that are in force
string[] blocked_docks       # full of robots that are lost or stopped
uint32 plan_version          # of the plan that the station has taken up; 0 for none
