defaults:
  - common
  - _self_

# How wrong a candidate must be for you to want it rejected. With neither, distance is 0.2.
distance: null  # KS distance in at least one feature
mean_difference: null  # in standard deviations: a number for one feature, or a list for all

n_features: null  # 1, or the length of mean_difference
n_candidates: 1  # wrong candidates that must all be rejected
power: 0.9

# Sizes left at null are solved for.
n_observed: null
n_simulations: null
ratio: 1  # simulated runs to each observed run, when both are solved for
