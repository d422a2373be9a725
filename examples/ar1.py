"""A simulator in a file of its own: `featcal calibrate simulator=ar1.py:simulate ...`."""

import numpy as np


def simulate(params, n, rng, length=100):
    """`n` paths of x[t] = phi x[t - 1] + sigma e[t], from x = 0."""
    paths = params["sigma"] * rng.standard_normal((n, length))
    for step in range(1, length):
        paths[:, step] += params["phi"] * paths[:, step - 1]
    return paths


if __name__ == "__main__":
    runs = simulate({"phi": 0.6, "sigma": 1.0}, 200, np.random.default_rng(1))
    np.savetxt("observed.csv", runs, delimiter=",")
