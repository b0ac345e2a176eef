# A file on its way from a robot to the station.

string name
uint64 size_bytes
string sha256                # empty where a simulation only counts the bytes
