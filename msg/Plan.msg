# The newest plan. A robot that is overdue or stopped has no cycle in it.

std_msgs/Header header
uint32 version
float64 issued_s
string reason                # why it replaced the one before
string status                # optimal, feasible, or degraded if it breaks a limit
float64 objective_j
float64 lower_bound_j
Cycle[] robots
Poi[] pois
string[] notes
string timing "ideal"        # or driven: the model that the figures are about
string objective "energy"    # or revisit
float64 worst_revisit_s
float64 lower_bound_s
float64 worst_revisit_share  # of its limit; 0 unless POIs have limits of their own
float64 lower_bound_share
bool simulated               # from a simulation; nodes on the wall clock ignore it
uint32 epoch                 # changes when the planner starts; only one epoch's plans are in order
string[] closed              # POIs that are shut in or cut off for now, and in no cycle
