# @package _global_
# GARCH(1,1) against 250-day blocks of a file of daily prices, given as observed.path.
defaults:
  - override /simulator: garch
  - override /candidates: sobol
  - override /extractor: summaries

candidates:
  count: 600
observed:
  path: ???
  transform: log_returns
space:
  mean: [-0.0005, 0.001]
  volatility: [0.005, 0.025]
  persistence: [0.8, 0.999]
  reaction: [0.02, 0.3]
  nu: [3, 15]
