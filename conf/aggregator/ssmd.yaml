# The largest standardised difference of the features' means.
name: ssmd
threshold: permutation # the paper's is normal
permutations: 999
