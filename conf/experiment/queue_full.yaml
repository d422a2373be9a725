# @package _global_
# The G/G/1 queue of Bai et al., section 3.2, at its largest size.
defaults:
  - override /simulator: gamma_lognormal_queue
  - override /candidates: uniform
  - override /extractor: none

candidates:
  count: 100000
observed:
  n_runs: 1000
space:
  k: [0, 5]
  theta: [0, 5]
  mu: [-5, 5]
  sigma: [0, 5]
