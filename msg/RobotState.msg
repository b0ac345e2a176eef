# What the planner needs to know of a robot.

string name
string absence               # overdue or stopped; empty while it can be counted on
float64 speed_mps            # as measured in its latest lap
