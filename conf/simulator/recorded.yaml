# Runs simulated elsewhere. Options: see docs/own-simulator.md.
_target_: featcal.simulators.RecordedRuns
folder: ???
