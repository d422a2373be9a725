"""The chance that a wrong candidate stays eligible.

Theorems and sections are those of Bai et al., "Calibrating Over-Parametrized Simulation Models".
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


def paper_bound(margin: float, n_observed: int, n_simulations: int) -> float:
    """Theorems 2, 5 and 9, at the best split of `margin`: the KS distance less the threshold."""
    if margin <= 0:
        return 1.0
    share = np.linspace(0, 1, 20_001)
    simulated = np.exp(-2.0 * n_simulations * (share * margin) ** 2)
    observed = np.exp(-2.0 * n_observed * ((1 - share) * margin) ** 2)
    return min(1.0, 2 * float((simulated + observed).min()))


def hoeffding_bound(margin: float, n_observed: int, n_simulations: int) -> float:
    """Sharper than `paper_bound`: the samples need only differ where the distributions do most."""
    return math.exp(-2 * max(margin, 0) ** 2 / (1 / n_observed + 1 / n_simulations))


def ssmd_error(differences: ArrayLike, n_observed: int, n_simulations: int, alpha: float) -> float:
    """Section 4.2.2: independent unit-variance normal features whose means differ this much."""
    shifts = _in_standard_errors(differences, n_observed, n_simulations)
    threshold = -special.ndtri(alpha / (2 * len(shifts)))
    return float(np.prod(special.ndtr(threshold - shifts) - special.ndtr(-threshold - shifts)))


def esmd_error(differences: ArrayLike, n_observed: int, n_simulations: int, alpha: float) -> float:
    """Section 4.2.3, for the same features as `ssmd_error`."""
    shifts = _in_standard_errors(differences, n_observed, n_simulations)
    threshold = special.chdtri(len(shifts), alpha)
    length = math.hypot(*shifts)
    if length > math.sqrt(threshold) + 40:  # below the smallest float, where scipy gives NaN
        return 0.0
    return float(special.chndtr(threshold, len(shifts), length**2))


def _in_standard_errors(differences: ArrayLike, n_observed: int, n_simulations: int) -> np.ndarray:
    return np.abs(np.atleast_1d(differences)) / math.sqrt(1 / n_observed + 1 / n_simulations)
