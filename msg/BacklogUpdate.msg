# The POIs that the station has news of.

float64 time_s
Backlog[] pois
