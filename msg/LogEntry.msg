# A robot's news since its previous entry, numbered so that it counts exactly once.

uint64 number
Visit[] visits
RssiSample[] samples
ConnectivityReport[] transmissions
Lap[] laps
Event[] events
SampleDetail[] details       # one for each of samples, or none at all
bool epoch_known             # if not, it is the report's
uint32 epoch                 # in which it was written
Result[] results
