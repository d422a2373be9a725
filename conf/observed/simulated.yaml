# Runs of the simulator at `truth`, unless a path is given.
# Further keys are options of the reader: see docs/own-data.md.
path: null
n_runs: null  # by default 10,000 simulated runs, or all of a file's
