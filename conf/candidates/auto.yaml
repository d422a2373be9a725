# Whichever is given: a table, a list, a Sobol sample of `space`, or those of recorded runs.
# With none of them, the market gets the paper's 17 configurations.
method: auto
path: null  # a table with a column for each parameter
values: null  # such as [{mu:1},{mu:2}]
count: 256
