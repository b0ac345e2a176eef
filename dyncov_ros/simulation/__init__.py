"""Simulated robots and radio."""
