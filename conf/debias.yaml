# featcal debias: remove the bias that estimated inputs cause in a simulator's mean output.
defaults:
  - common
  - simulator: mm1k
  - executor: local
  - _self_

# An entry for each random input of the simulator:
#   inputs.arrivals.path=times.csv                   a table of observations
#   inputs.arrivals.column=gap                       needed if there are several, none "arrivals"
#   inputs.arrivals.family=expon                     a scipy.stats family
#   inputs.arrivals.parameters.rate=arrival_rate     the simulator's name for each estimate
#   inputs.arrivals.fixed.loc=0                      known parameters of the family
#   inputs.arrivals.bounds.rate=[0.1,2]              limits on the recalibrated values
inputs: {}
fixed: {}  # further parameters of the simulator

# Without inputs, mm1k and activity_network are given simulated samples as a demonstration.
truth: {}  # the true parameters, where they are not the simulator's defaults
n_observed: 500

quantity: mean  # or above:LEVEL, at_most:LEVEL, or file.py:function
n_simulations: 100  # runs at each set of parameter values
n_bootstrap: 1000
distance: likelihood  # or euclidean, the paper's, which depends on units
gradient: auto  # or internal, differences
batch_size: null  # runs pooled for each point of the internal gradient's regression
tolerance: null  # by default, the half-width of the bootstrap's 1 - alpha interval for the target
max_iterations: 50
