# What a robot sends to the station: its state, and some entries not yet acknowledged.

uint8 RUN=0
uint8 PAUSE=1
uint8 STOP=2
uint8 DOCK=3

string robot
uint32 epoch                 # changes when the robot's executor starts
uint64 number                # counts the reports of an epoch, from 1
float64 x
float64 y
float64 tx_power_w
uint8 mode
float64 command_s            # of the latest command that the robot has heard
uint32 orders_id             # of the orders that it follows; 0 for none
string[] holding             # the POIs in those orders, unless holding_omitted
LogEntry[] entries
string activity              # as in RobotStatus
string place
string[] unvisited           # POIs with a limit that it has not been to since it got them
float64[] eta_s              # and the seconds until it expects to be at each; the last 16 at most
geometry_msgs/Point[] link_place  # where it had to go to be heard; one point or none
Pace pace
ChargeState charge
bool simulated               # from a simulation; nodes on the wall clock ignore it
bool more                    # others of this burst follow, and this one carries only entries
uint64 oldest_entry          # the first that the robot still keeps; 0 for the first of entries
bool answered_known
uint64 answered              # it takes no more orders from answers to reports up to this one
float64 next_call_s          # its promise: the station will hear again within so many seconds
float64 unanswered_s         # for how long it has been calling in vain
bool holding_omitted         # they are too many, and the station knows them by orders_id
float64 offer_s              # of the orders of which it has some pieces
uint32[] pieces_wanted       # the first that it lacks
uint32 scenario_digest       # tells one scenario from another; 0 if not known
Cargo cargo
uint32 closures_id           # of the closures that it knows; 0 for those of its scenario
uint32[] errands_done        # the ids of the last few
uint32[] errands_failed
float64 phase_s              # as in Timetable, by its last arrival
bool phase_s_known           # false unless it has taken its place on a shared cycle
