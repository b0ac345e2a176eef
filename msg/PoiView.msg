# A POI as the station knows it.

string name
uint64 visits
float64 since_s              # the last arrival or, before any, when the POI was added
bool unreachable             # the last drive to it failed
bool closed                  # shut in or cut off by a closure
