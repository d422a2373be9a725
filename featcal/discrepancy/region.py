"""The confidence region of the real system's moments at each design point: the paper's (5)."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.special import chdtri, fdtri

from featcal.core.checks import FloatArray
from featcal.discrepancy.regression import Fit
from featcal.discrepancy.settings import Settings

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


def regions_at(
    points: Iterable[int],
    fits: Sequence[Fit],
    anchors: np.ndarray,
    scatters: tuple[FloatArray, FloatArray],
    settings: Settings,
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """At each point, the centre and factor of the ellipsoid {centre + factor @ z : |z| <= 1}.

    `scatters` hold every point's `scatter` of the observed moments, and of the simulated ones.
    """
    observed, simulated = scatters[0][anchors], _to_correlation(scatters[1])
    # With one observation a point, only the simulator shows how the moments move together.
    pooled = observed.sum(axis=0) + 2 * simulated[anchors].mean(axis=0)
    observed = _to_correlation(observed + _POOLED_WORTH * _to_correlation(pooled))
    count, standard_errors = len(fits), np.array([fit.standard_errors for fit in fits])

    def correlations(point: int) -> FloatArray:
        if settings.moments.covariance == "independent":
            return np.eye(count)
        data = np.array([fit.data_errors[point] for fit in fits])
        shared = np.array([fit.simulation_errors[point] for fit in fits])
        own = np.array([fit.own_simulation_errors[point] for fit in fits])
        smoothing = np.array([fit.smoothing_errors[point] for fit in fits])
        from_data = np.einsum("ki,li,ikl->kl", data, data, observed)
        covariance = (
            from_data
            + np.einsum("ki,li,ikl->kl", shared, shared, simulated[anchors])
            + np.outer(own, own) * simulated[point]
            + np.outer(smoothing, smoothing) * _to_correlation(from_data)
        )
        return _to_correlation(covariance) + _RIDGE * np.eye(count)

    for point in points:
        centre = np.array([fit.estimates[point] for fit in fits])
        freedom = min(fit.degrees_of_freedom[point] for fit in fits)
        if freedom > 1e6:
            squared_radius = chdtri(count, settings.alpha)
        else:
            squared_radius = count * fdtri(count, freedom, 1 - settings.alpha)
        lengths = np.sqrt(squared_radius) * standard_errors[:, point]
        yield centre, lengths[:, None] * np.linalg.cholesky(correlations(point))
