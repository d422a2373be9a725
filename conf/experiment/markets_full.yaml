# @package _global_
# The 17 markets at the size of Bai et al., section 5.1.1.
observed:
  n_runs: 100000
