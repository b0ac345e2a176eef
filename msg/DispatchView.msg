# A dispatch that is not done yet.

string name
float64 x
float64 y
string robot                 # empty while none can go
float64 eta_s                # on the station's clock
