"""Telling from the observed runs where the paper's normal approximations fail."""

import math
from statistics import NormalDist

import numpy as np

from featcal.aggregators.means import PooledSample
from featcal.core.checks import FloatArray

_FEWEST_RUNS = 30
_TOLERATED_EXCESS = 0.25


def normality_warnings(rule: str, observed: FloatArray, n_y: int, alpha: float) -> list[str]:
    """A warning if standardised differences of means have tails well above the normal's."""
    n_x = len(observed)
    if min(n_x, n_y) < _FEWEST_RUNS:
        reason = f"one sample has only {min(n_x, n_y)} run(s)"
    elif _tail_excess(observed, n_y, alpha) > _TOLERATED_EXCESS:
        reason = (
            f"{n_x:,} observed and {n_y:,} simulated runs are too few for features this many, "
            "this skewed or this heavy-tailed"
        )
    else:
        return []
    return [
        f"The {rule} threshold is a normal approximation, and may reject the truth more often "
        f"than alpha = {alpha:g} here: {reason}. The threshold 'permutation' holds at any size."
    ]


def _tail_excess(observed: FloatArray, n_y: int, alpha: float) -> float:
    """Roughly, by what share the Type I error exceeds alpha.

    The terms have the form of the 1/n Edgeworth terms of a Studentised mean, with Bonferroni's
    quantile z: one for estimating the variance at all, one for skewness, one for kurtosis.
    """
    n_x, n_features = observed.shape
    pooled = PooledSample(observed, observed[:1])
    scores = (pooled.observed - pooled.observed.mean(axis=0)) / pooled.observed_deviations()
    squares = scores * scores
    skewness = (squares * scores).mean(axis=0)
    kurtosis = np.maximum((squares * squares).mean(axis=0) - 3, 0)
    z = -NormalDist().inv_cdf(alpha / (2 * n_features))
    own = n_y / (n_x + n_y)  # the observed runs' share of the difference's variance
    # The third cumulant of the difference, and its covariance with the estimated variance.
    third = (own**1.5 / math.sqrt(n_x) - (1 - own) ** 1.5 / math.sqrt(n_y)) * skewness
    coupling = math.sqrt(own / n_x) * skewness
    variance = (z * z + 1) ** 2 / (4 * n_x)
    lopsided = (z**3 * (third / 6 - coupling / 2)) ** 2 / 2
    heavy = z**4 * kurtosis * ((1 - own) ** 2 / (8 * n_x) + (1 - own) ** 2 / (24 * n_y))
    return float(np.mean(variance + lopsided + heavy))
