"""The exact distribution of the two-sample KS distance between samples of one distribution.

Distances are whole numbers here: the KS distance times both sample sizes. Sorting the pooled
sample traces a uniformly random lattice path from (0, 0) to (small, large), and the distance is
the path's largest |j * small - i * large|. Ties only shorten it, so p-values stay valid with ties.
"""

import math
from bisect import bisect_left
from functools import lru_cache

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.jit import kernel


@lru_cache(maxsize=2**16)
def tail_probability(distance: int, n_x: int, n_y: int) -> float:
    """The chance of a distance at least this large, with small relative error down to 1e-300."""
    small, large = sorted((n_x, n_y))
    if distance <= 0:
        return 1.0
    exponent = 2 * distance**2 / (small * large * (small + large))
    if distance > small * large or exponent > 760:  # the latter is below the smallest float
        return 0.0
    if small == large:
        return min(1.0, _reflection_sum(-(-distance // small), small))
    if exponent > 16:  # p < 1e-6: the chance of touching both edges is lost in rounding
        return 2 * _touches_upper_edge(distance, small, large, _log_factorials(small + large))
    return min(1.0, _leaves_band(distance, small, large))


def bonferroni_p_value(distance: int, n_x: int, n_y: int, n_features: int) -> float:
    return min(1.0, n_features * tail_probability(distance, n_x, n_y))


@lru_cache(maxsize=1024)
def critical_distance(alpha: float, n_x: int, n_y: int, n_features: int) -> int:
    """The largest distance whose Bonferroni p-value is above alpha."""
    step = math.gcd(n_x, n_y)

    def rejected(steps: int) -> bool:
        return bonferroni_p_value(steps * step, n_x, n_y, n_features) <= alpha

    # The large-sample value is close, and each probability is costly at large unequal sizes.
    guess = math.sqrt((math.log(2 * n_features) - math.log(alpha)) * n_x * n_y * (n_x + n_y) / 2)
    low = high = int(min(guess, n_x * n_y)) // step
    width = 1 + high // 500
    while rejected(low):
        low, high, width = max(low - width, 0), low, 2 * width
    while not rejected(high):
        low, high, width = high, high + width, 2 * width
    return (low + bisect_left(range(low + 1, high), True, key=rejected)) * step


@lru_cache(maxsize=8)
def _log_factorials(largest: int) -> FloatArray:
    from scipy.special import gammaln

    return gammaln(np.arange(1.0, largest + 2))


@kernel
def _reflection_sum(steps: int, n: int) -> float:
    """Gnedenko and Korolyuk's formula for equal sizes: 2 sum of +-C(2n, n - k steps) / C(2n, n)."""
    if steps == 1:
        return 1.0
    total, ratio, sign = 0.0, 1.0, 2.0
    for offset in range(1, n + 1):
        ratio *= (n - offset + 1) / (n + offset)
        if offset % steps == 0:
            total += sign * ratio
            sign = -sign
        if ratio <= 1e-17 * total:
            break
    return total


@kernel
def _leaves_band(distance: int, small: int, large: int) -> float:
    """Row by row, the share of the paths to each point that have left the band."""
    left = np.ones(large + 1)
    left[: (distance - 1) // small + 1] = 0.0
    for i in range(1, small + 1):
        first = max((i * large - distance) // small + 1, 0)
        last = min((i * large + distance - 1) // small, large)
        if first > min(((i - 1) * large + distance - 1) // small, last):
            return 1.0
        share = 1.0
        for j in range(first, last + 1):
            weight = 1.0 / (i + j)
            share = i * weight * left[j] + j * weight * share
            left[j] = share
    return left[large]


@kernel
def _touches_upper_edge(distance: int, small: int, large: int, log_factorial: FloatArray) -> float:
    """The sum, over the points of the edge, of the chance to touch it there first.

    Only paths near the edge can have touched it before, so most of the band is never visited.
    """

    def log_paths(i: int, j: int) -> float:
        return log_factorial[i + j] - log_factorial[i] - log_factorial[j]

    touched = np.ones(large + 1)
    touched[: (distance - 1) // small + 1] = 0.0
    total, first = 0.0, 0
    for i in range(small + 1):
        last = (i * large + distance - 1) // small
        if last >= large:
            break
        share = 0.0
        if i > 0:
            while touched[first] < 1e-16:
                first += 1
            for j in range(first, last + 1):
                weight = 1.0 / (i + j)
                share = i * weight * touched[j] + j * weight * share
                touched[j] = share
        through = log_paths(i, last) + log_paths(small - i, large - last - 1)
        total += (1 - share) * math.exp(through - log_paths(small, large))
    return total
