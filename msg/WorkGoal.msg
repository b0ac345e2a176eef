# Do an action at the POI where the robot stands.

uint32 number
string poi
string action                # empty cancels the goal of this number
string stem                  # the name of its file in the outbox, less the ending
float64 planned_s            # this action's share of the POI's visit_s
