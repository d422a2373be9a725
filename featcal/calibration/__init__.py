"""Testing candidates against the data, and using the set that results."""
