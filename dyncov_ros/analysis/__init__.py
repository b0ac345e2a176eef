"""Fleet sizing before deployment."""
