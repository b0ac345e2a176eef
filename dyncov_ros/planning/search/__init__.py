"""An anytime search: ruin and recreate under simulated annealing."""
