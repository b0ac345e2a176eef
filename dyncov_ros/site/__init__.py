"""Travel distances and paths."""
