"""The dyncov command, one file per verb."""
