"""Real radios, cameras and other sensors."""
