# A finding that the station has stored: a row of results.csv.

float64 time_s               # when it was taken
float64 stored_s
string robot
string poi
string action
float64 x                    # the robot's pose then
float64 y
float64 yaw_rad
bool value_known
float64 value                # a reading
string unit
string text
string file                  # relative to results/, or empty
uint64 size_bytes
string sha256
