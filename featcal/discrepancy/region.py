"""The confidence region of the real system's moments at each design point: the paper's (5)."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri, fdtri

from featcal.core.checks import FloatArray
from featcal.discrepancy.regression import Fit

# Power moments are nearly collinear, and the thin directions of their estimated covariance are
# the least reliable. Adding this share of each variance only ever enlarges the region.
_RIDGE = 0.02
# A point's own correlations are shrunk towards those of all points, worth this many observations.
_POOLED_WORTH = 10


def scatter(moments: FloatArray) -> FloatArray:
    """The correlations of the rows of `moments`, times their degrees of freedom.

    A constant row has none, not even with itself.
    """
    if moments.shape[1] < 2:
        return np.zeros((len(moments), len(moments)))
    centred = moments - moments[:, :1]
    centred -= centred.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    centred /= np.where(lengths > 0, lengths, 1.0)
    return centred @ centred.T * (moments.shape[1] - 1)


def _to_correlation(covariances: FloatArray) -> FloatArray:
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    sizes = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlations = covariances / sizes[..., :, None] / sizes[..., None, :]
    return correlations + np.eye(covariances.shape[-1]) * (variances <= 0)[..., None]


class Regions:
    """`observed` and `simulated` hold each point's `scatter` of the moments."""

    def __init__(
        self,
        fits: Sequence[Fit],
        anchors: np.ndarray,
        observed: FloatArray,
        simulated: FloatArray,
        *,
        independent: bool,
        alpha: float,
    ) -> None:
        self._fits, self._anchors = fits, anchors
        self._independent, self._alpha = independent, alpha
        self._standard_errors = np.array([fit.standard_errors for fit in fits])
        self._simulated = _to_correlation(simulated)
        # With one observation a point, only the simulator shows how the moments move together.
        pooled = observed[anchors].sum(axis=0) + 2 * self._simulated[anchors].mean(axis=0)
        self._observed = _to_correlation(
            observed[anchors] + _POOLED_WORTH * _to_correlation(pooled)
        )

    def at(self, point: int) -> tuple[FloatArray, FloatArray]:
        """The centre and factor of the ellipsoid {centre + factor @ z : |z| <= 1}."""
        centre = np.array([fit.estimates[point] for fit in self._fits])
        count = len(centre)
        correlations = np.eye(count) if self._independent else self._correlations(point)
        freedom = min(fit.degrees_of_freedom[point] for fit in self._fits)
        if freedom > 1e6:
            squared_radius = chdtri(count, self._alpha)
        else:
            squared_radius = count * fdtri(count, freedom, 1 - self._alpha)
        lengths = np.sqrt(squared_radius) * self._standard_errors[:, point]
        return centre, lengths[:, None] * np.linalg.cholesky(correlations)

    def _correlations(self, point: int) -> FloatArray:
        data = np.array([fit.data_errors[point] for fit in self._fits])
        shared = np.array([fit.simulation_errors[point] for fit in self._fits])
        own = np.array([fit.own_simulation_errors[point] for fit in self._fits])
        smoothing = np.array([fit.smoothing_errors[point] for fit in self._fits])
        from_data = np.einsum("ki,li,ikl->kl", data, data, self._observed)
        covariance = (
            from_data
            + np.einsum("ki,li,ikl->kl", shared, shared, self._simulated[self._anchors])
            + np.outer(own, own) * self._simulated[point]
            + np.outer(smoothing, smoothing) * _to_correlation(from_data)
        )
        return _to_correlation(covariance) + _RIDGE * np.eye(len(own))
