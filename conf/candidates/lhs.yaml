# A Latin-hypercube sample of `space`.
method: lhs
count: 256
