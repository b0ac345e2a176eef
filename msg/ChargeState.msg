# A robot's battery and its use of the docks.

float64 battery_wh -1.0      # negative without a battery
float64 margin_wh            # may still be used before it makes for a dock by itself
float64 drain 1.0            # how much faster the battery empties than the scenario says
bool low                     # it has broken off its patrol to charge
bool full
string dock                  # where it is charging
string failed_dock           # where it last tried in vain, if it has not charged since
float64 failed_ago_s         # and how long ago
Claim claim
