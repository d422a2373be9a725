"""A series' features, from a learned density of each step given its past and the parameters."""
