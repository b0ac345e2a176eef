# The stay at a dock that a robot asks for.

string dock                  # empty if it asks for none
float64 due_s                # in how long it can be there
float64 stay_s               # how long it would charge; 0 if it would only rest there
float64 wait_s               # how long it can wait before a limit or its battery is at risk
float64 range_wh             # what it can spend on the way from there to another dock
