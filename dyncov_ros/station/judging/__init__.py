"""Judging a mission from its events: the waits, the batteries, the link, and their causes."""
