# The results that wait on a robot.

uint32 results
uint64 size_bytes
float64 rate_factor 1.0      # how fast its uploads go, over what link.rates says
