# The sum of squared differences of the features' means.
name: esmd
threshold: permutation # the paper's is chi_square
permutations: 999
standardize: false # true gives each feature the same weight, whatever its unit
