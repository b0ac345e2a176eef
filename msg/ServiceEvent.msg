# Tells the payload that service at a POI began or ended.

string poi
bool began
float64 duration_s           # expected when it begins, and real when it ends
