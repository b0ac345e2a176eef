# Internal to the lockstep simulation: a node is to take a step.

float64 time_s
string[] mail                # the topic of each message to take into the step, in order
