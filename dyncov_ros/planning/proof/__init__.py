"""Lower bounds, and proofs that a plan is optimal or that there is none."""
