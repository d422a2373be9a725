# Runs of the simulator at `truth`, unless a path is given.
# Further keys are options of the reader: see docs/own-data.md.
path: null
n_runs: 10000  # of a simulated truth
