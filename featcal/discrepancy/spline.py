"""The default smoother: a weighted cubic smoothing spline, in any number of dimensions.

The spline is the best linear predictor of a plane plus a random function with generalised
covariance roughness x distance^3 (Wahba, "Spline Models for Observational Data"). That view also
gives the variance of the smoothing error, which is what keeps the intervals honest between the
observed points, beyond them, and when there are so many observations that noise no longer hides
the bias.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from featcal.core.checks import FloatArray

# Roughness is taken one standard error above its best fit: this far down in log-likelihood.
_LIKELIHOOD_DROP = 0.5
# Sets the least flexibility. More widens every interval; less misses more local features.
_FLEXIBILITY = 1.1
# Past about 15 points on a line, more points add flexibility more slowly.
_DENSE_FLEXIBILITY = 2.1


@dataclass(frozen=True)
class Smooth:
    """Estimates are `weights @ responses`; `error_variances` are those of smoothing itself."""

    weights: FloatArray
    error_variances: FloatArray


def smooth_by_spline(
    targets: FloatArray,
    anchors: np.ndarray,
    target_trend: FloatArray,
    responses: FloatArray,
    variances: FloatArray,
    noise_levels: FloatArray,
) -> Smooth:
    """Smooth the `responses` at `targets[anchors]`, and predict at all the `targets`.

    The trend's columns are fitted without penalty, and must span the planes.
    `variances` are the responses'. `noise_levels` are proportional to one observation's variance.
    """
    points, trend = targets[anchors], target_trend[anchors]
    unit = np.sqrt(variances.max())
    scales = unit / np.sqrt(variances)
    size = trend.shape[1]
    rotation, triangle = np.linalg.qr(trend * scales[:, None], mode="complete")
    weights = target_trend @ np.linalg.solve(triangle[:size], rotation[:, :size].T * scales)
    if size == len(points):
        return Smooth(weights, np.zeros(len(targets)))

    # Contrasts that ignore the trend, and have independent variances 1 + roughness x spectrum.
    covariance, distances = cdist(points, points) ** 3, cdist(targets, points)
    contrasts = rotation[:, size:] * scales[:, None]
    spectrum, directions = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    spectrum = np.maximum(spectrum, 1e-14 * spectrum[-1])
    contrasts = contrasts @ directions
    grid = np.geomspace(1e-3 / spectrum[-1], 1e14 / spectrum[-1], 400)

    plausible = _highest_plausible_roughness(grid, spectrum, responses @ contrasts / unit)
    nearest = distances.argmin(axis=1)
    local_noise = noise_levels[nearest] / np.exp(np.log(noise_levels).mean())
    least = _least_roughness(grid, spectrum, points.shape[1]) * local_noise
    roughness = np.maximum(plausible, least)[:, None]
    gains = roughness / (1 + roughness * spectrum)
    weights += ((distances**3 - weights @ covariance) @ contrasts * gains) @ contrasts.T

    # Measured from the nearest point, so that nothing large cancels at an observed one.
    rows = np.arange(len(targets))
    offsets = weights.copy()
    offsets[rows, nearest] -= 1
    cross = distances**3 - covariance[nearest]
    error = (offsets * (offsets @ covariance - 2 * cross)).sum(axis=1)
    error -= 2 * distances[rows, nearest] ** 3
    return Smooth(weights, unit**2 * plausible * np.maximum(error, 0.0))


def _highest_plausible_roughness(
    grid: FloatArray, spectrum: FloatArray, contrasts: FloatArray
) -> float:
    """The top of a likelihood interval: data too thin to show curvature cannot rule it out."""
    variances = 1 + grid[:, None] * spectrum
    likelihood = -0.5 * (np.log(variances) + contrasts**2 / variances).sum(axis=1)
    return float(grid[likelihood >= likelihood.max() - _LIKELIHOOD_DROP][-1])


def _least_roughness(grid: FloatArray, spectrum: FloatArray, dimensions: int) -> float:
    """Keeps the fit flexible enough to follow a local feature that noise hides."""
    spare = len(spectrum)
    growth = spare ** (1 / (dimensions + 3))
    wanted = min(growth**dimensions * min(_FLEXIBILITY * growth, _DENSE_FLEXIBILITY), 0.9 * spare)
    freedom = (1 - 1 / (1 + grid[:, None] * spectrum)).sum(axis=1)
    return float(np.exp(np.interp(wanted, freedom, np.log(grid))))
