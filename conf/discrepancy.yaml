# featcal discrepancy: intervals for the real system, from a wrong simulator and a little data.
defaults:
  - common
  - simulator: call_centre
  - executor: local
  - _self_

# A table with a row for each real observation. Further keys are options of the table reader.
# Without a path, the call centre's "real" system is observed as a demonstration.
observed:
  path: null
output: null  # the output's column; by default the one that is no design variable, or the last
variables: null  # the design variables' columns; by default those of design, or all the others

# Where to predict: a table (design.path=points.csv), or every combination of the values of each
# variable (design.servers=[25,26]). By default, the observed points.
design:
  path: null
fixed: {}  # further parameters of the simulator

quantity: mean  # or above:LEVEL, at_most:LEVEL, or file.py:function
method: additive  # or scaled, additive_moments, scaled_moments, data, simulation
compare: null  # further methods for methods.csv and the report: a list, or all
n_simulations: null  # at each design point; by default at least 1000
support: null  # [lowest, highest] possible output; null for an unknown end
log_scale: null  # variables to take logarithms of; by default those spaced geometrically
smoother: spline  # or paper, whose intervals do not cover

# For the moment methods. Also moments=indicator and moments=both.
moments:
  powers: 3  # the means of y^(k / root), k = 1..powers
  root: 2
  thresholds: 0  # the probabilities of y <= b: a list of levels b, or a number of quantiles
  covariance: full  # or independent, the paper's assumption
