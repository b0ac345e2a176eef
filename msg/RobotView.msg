# A robot as the station last heard of it.

string name
bool heard                   # false if it never has
float64 heard_s
float64 x
float64 y
string activity              # as in RobotStatus
string place
uint8 mode                   # as in Report
uint8 commanded_mode
bool pending                 # the robot has yet to confirm the latest command
string trouble               # empty if there is none
float64 battery_wh           # negative without a battery
string dock                  # where it is, or is making for
uint64 tx_attempts
uint64 tx_delivered
uint32 plan_version          # the newest plan whose orders it has confirmed
Cargo cargo
