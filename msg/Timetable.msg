# For a robot on a shared cycle: it is due at the first stop at phase_s, and every period_s after.

float64 period_s             # 0: it has none
float64 phase_s
