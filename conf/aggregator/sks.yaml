# The largest Kolmogorov-Smirnov distance over the features.
name: sks
threshold: exact # or permutation; the paper's are two_sample and one_sample
permutations: 999
