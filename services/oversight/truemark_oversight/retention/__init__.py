"""The archive, and the bus's upkeep."""
