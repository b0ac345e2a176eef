"""Cycles, stop times and TX powers at the least energy."""
