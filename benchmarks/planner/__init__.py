"""The planner beside its peers and beside published optima."""
