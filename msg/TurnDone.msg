# Internal to the lockstep simulation: what a node has to say to the simulator.

uint8 JOIN=0                 # `topics` are those that it listens to
uint8 DONE=1                 # `topics` has an item for each message that it sent in its turn
uint8 WAKE=2                 # it wants a turn, for something from outside the simulation

string member
uint8 kind
string[] topics
float64 wake_at_s
