# Every combination of evenly spaced values of `space`.
method: grid
points: 10  # for each parameter; or one each, as in candidates.points.mu=20
