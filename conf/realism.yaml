# featcal realism: the stylized facts of a price file.
defaults:
  - common
  - _self_

# Further keys are options of the readers. Without a path, simulated markets are measured.
observed:
  path: null

series: null  # prices, log_returns or quotes; by default what the file or its values show
step_seconds: null  # the time between two values, where the file does not tell

# Scales count in steps. One left at null is fitted to the step and the length of a run.
return_steps: null  # for the return distribution and autocorrelation: a minute
clustering_steps: null  # for clustering, tail index and return-volatility correlation: 10 seconds
kurtosis_steps: null  # a list: 1 s to 30 min, or [1, 5, 20, 60] for daily data
autocorrelation_lag: null  # in returns of return_steps: 20
clustering_lags: null  # the last lag, in returns of clustering_steps: 10
