import numpy as np


def garch(rng, n, length, arch=0.15, persistence=0.8, leverage=0.0):
    """Returns with clustered volatility, from a plain GJR-GARCH loop."""
    shocks = rng.standard_normal((length, n))
    variance = np.ones(n)
    for shock in shocks:
        shock *= np.sqrt(variance)
        weight = arch + leverage * (shock < 0)
        variance = 0.05 + weight * shock**2 + persistence * variance
    return 1e-3 * shocks.T


def ticks(rng, n, length, activity=0.1):
    """Whole-number prices that rarely move, so that facts have ties and some runs are flat."""
    moves = rng.choice([-2, -1, 1, 2], (n, length)) * (rng.random((n, length)) < activity)
    return 1000.0 + moves.cumsum(axis=1)
