# One observation of the channel between a robot and the station.

std_msgs/Header header        # when it was taken; the frame of `position`
string robot
geometry_msgs/Point position  # metres
float64 rssi_dbm              # the level received
float64 sender_power_dbm      # gain = rssi_dbm - sender_power_dbm
bool lost                     # nothing arrived: the level was below rssi_dbm
