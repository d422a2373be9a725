# A scrambled Sobol sample of `space`.
method: sobol
count: 256
