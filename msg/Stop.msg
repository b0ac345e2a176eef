# One stop of a cycle. Positions are metres in the map frame.

string poi
float64 x
float64 y
float64 dwell_s
float64 tx_power_w           # 0 where the robot does not transmit
bool is_virtual              # a place to transmit from, without a backlog
geometry_msgs/Point[] via    # corners of the path from the previous stop
bool dock                    # poi names a dock, and dwell_s is the time to charge
bool yaw_rad_known           # whether the robot is to take a heading here
float64 yaw_rad
string station               # the one that hears best here, where there are several
float64 revisit_s            # planned time since the arrival here before this one
float64 upload_s             # planned time to upload results here, after the dwell
float64 delay_s              # planned time from the arrival until the station holds its result
