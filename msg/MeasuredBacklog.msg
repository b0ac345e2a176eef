# Tells the executor what is left at a POI right now, in place of its own estimate.

string poi
float64 backlog
