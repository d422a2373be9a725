# No extraction: every number of a run is a feature.
name: none
