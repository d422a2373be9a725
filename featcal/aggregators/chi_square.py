"""The generalised chi-square distribution: that of sum(weights * Z**2) for standard normal Z.

The moment generating function is inverted along a contour through its saddle point. There the
integrand does not oscillate, so the far tail keeps its relative accuracy.
"""

import math

import numpy as np

from featcal.core.checks import FloatArray

_STEP = 0.05
_NODES = np.arange(0, 8, _STEP)
# A hyperbola that opens to the right, where exp(-s x) dies, and its trapezoid weights.
_CONTOUR = 1j * np.sinh(_NODES) + (np.cosh(_NODES) - 1) / 2
_SLOPES = (1j * np.cosh(_NODES) + np.sinh(_NODES) / 2) * np.where(_NODES > 0, _STEP, _STEP / 2)


def survival(value: float, weights: FloatArray) -> float:
    """P(sum(weights * Z**2) >= value), for weights that are positive."""
    from scipy.optimize import brentq

    x, weights = value / weights.max(), weights / weights.max()
    if x < 1e-34:
        return 1.0
    if x / 4 + np.log1p(-weights / 2).sum() / 2 > 750:  # Chernoff's bound underflows
        return 0.0

    def slope(s: float) -> float:
        return float((weights / (1 - 2 * weights * s)).sum() - x - 1 / s)

    # Left of the pole at 0 the integral is the lower tail, negated: take the smaller tail.
    upper = x > weights.sum()
    bracket = (1e-12, 0.5 - 0.1 / (x + 4)) if upper else (-(len(weights) + 2) / x, -0.5 / x)
    saddle = brentq(slope, *bracket, rtol=1e-6)
    width = 1 / math.sqrt(2 * ((weights / (1 - 2 * weights * saddle)) ** 2).sum() + saddle**-2)
    s = saddle + width * _CONTOUR
    exponent = -np.log(1 - 2 * np.outer(s, weights)).sum(axis=1) / 2 - s * x
    integral = float((np.exp(exponent) / s * _SLOPES).sum().imag) * width / math.pi
    return min(max(integral if upper else 1 + integral, 0.0), 1.0)


def upper_quantile(alpha: float, weights: FloatArray) -> float:
    """The value that is exceeded with probability alpha."""
    from scipy.optimize import brentq

    unit = weights / weights.max()
    bound = 4 * (unit.sum() - math.log(alpha))  # Chernoff's, at s = 1/4
    root = brentq(lambda x: survival(x, unit) - alpha, 0, bound, xtol=1e-300, rtol=1e-11)
    return float(root * weights.max())
