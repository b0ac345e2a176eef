"""Executor, station and replanning rules, as plain objects that are handed the time."""
