# featcal bounds: the range of a performance measure over a stored eligibility set.
defaults:
  - common
  - executor: local
  - _self_

run: null  # the folder of a calibration
simulator: {}  # by default, the one that the calibration's command used
measure: null  # file.py:function from runs to a value for each run; by default each run's mean
quantile: null  # bound this quantile of those values instead of their mean
design: {}  # parameters to set for every candidate, such as design.arrival_rate=0.7
n_simulations: 2000
monte_carlo_alpha: 0.01
alpha: null  # by default, the calibration's own
