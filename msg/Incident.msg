# Something that the station saw go wrong, or was told to do. It is sent again when it is over.

string kind                  # such as outage, robot_lost, dock_fault or command
string who                   # a robot, dock or POI; empty for all
float64 from_s
bool until_s_known           # false while it lasts
float64 until_s
string detail
