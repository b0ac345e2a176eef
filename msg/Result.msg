# What the work at a POI gave.

string poi
float64 arrived_s
float64 x                    # the robot's pose there
float64 y
float64 yaw_rad
Finding[] findings
string failure               # if not empty, why that arrival is no visit
