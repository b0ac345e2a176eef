# One robot's closed route and its cost per period. An idle robot has no stops.

string name
float64 length_m
float64 period_s
float64 energy_j
Stop[] stops                 # a POI may stand several times
float64 driven_period_s      # with turning, braking and transmitting; 0 where it is not known
float64 out_of_reach_s       # the longest time for which the station cannot count on reaching it
float64 held_bytes           # the most that it holds of results
string leader                # the first robot of a shared cycle; empty for a robot on its own
float64 offset_s             # how long after the leader it reaches each stop
