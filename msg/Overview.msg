# What the station knows, for the person on duty.

std_msgs/Header header
float64 time_s
RobotView[] robots
PoiView[] pois
string[] docks_out_of_order
DispatchView[] dispatches
Closure[] closures           # the scenario's too
string[] closed_now          # the names of those that are in force
