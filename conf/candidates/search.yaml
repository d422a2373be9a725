# An adaptive search of `space`.
method: search
budget: null  # simulator runs; by default 1,000 times n_simulations
