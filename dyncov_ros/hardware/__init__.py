"""Real radios."""
