# One transmission, and whether the station acknowledged it.

string poi
float64 time_s
float64 x
float64 y
float64 tx_power_w
uint32 attempt               # 1, then higher for retries at the same stop
bool delivered
