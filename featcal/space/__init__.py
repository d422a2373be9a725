"""The parameters' space: its bounds and constraints, regions of it, and searches over it."""
