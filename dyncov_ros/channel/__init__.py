"""From samples to predicted gain and TX power; synthetic channels."""
