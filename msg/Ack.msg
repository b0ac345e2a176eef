# The station's answer to a report.

uint32 epoch
uint64 number                # of the report; 0 if this only commands, and asks for a call
float64 time_s               # the station's clock
uint64 entries_received      # the robot may forget its entries up to this number
uint8 mode                   # as in Report
float64 command_s            # when that mode was commanded, which identifies it; 0 for never
Orders orders
bool confirm                 # another robot is waiting for these orders to be confirmed
string dock                  # the one that it may use while it has nothing else to do
bool simulated               # from a simulation; nodes on the wall clock ignore it
uint32 station_epoch         # changes when the station starts
uint64 serial                # counts the messages of that epoch; the highest has the command in force
uint32 heard 1               # bit i: the report number - i arrived
uint64[] entries_waiting     # later entries that the station holds until those before them come
float64 offer_s              # when the orders were made; 0 for time_s
uint32 piece                 # which of the orders' pieces this is, from 0
uint32 pieces 1
float64 wall_offset_s        # the station's wall clock less time_s, after steps of that clock
uint32 scenario_digest       # as in Report
bool unknown_robot           # the station's scenario has no robot of this name
Errand[] errands             # the dispatches that it is to do first, in order
bool closures_id_known       # if the report had another one; the next three are then set
uint32 closures_id           # of the list that ends with this one; 0 for those of the scenario
Closure[] closures           # the next that the robot lacks
string time_zone             # of their times, and of the working hours
Booking booking              # dock is its dock
string[] blocked_docks       # as in FleetState
Timetable timetable
