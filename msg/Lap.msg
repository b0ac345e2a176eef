# What one lap really took, beside what the plan said.

float64 began_s
float64 ended_s
float64 distance_m
float64 speed_mps            # between stops; 0 if a drive failed
float64 energy_j
float64 tx_energy_j          # the radio's share of energy_j
float64 planned_period_s
float64 planned_energy_j
float64 charging_s           # of its time: on a dock, waiting for one, or on an unplanned way there
