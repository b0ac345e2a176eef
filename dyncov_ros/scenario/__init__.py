"""The user's problem as frozen, validated types, and reading it from files."""
