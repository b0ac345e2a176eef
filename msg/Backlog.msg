# What the station knows of a POI: `backlog` at `time_s`, growing from then on.

string poi
float64 time_s
float64 backlog
float64 growth_rate
