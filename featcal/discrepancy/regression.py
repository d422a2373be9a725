"""Regress one statistic's discrepancy on the design variables: the paper's (2) and (3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtr

from featcal.core.checks import FloatArray
from featcal.discrepancy.geometry import Geometry
from featcal.discrepancy.local_linear import smooth_locally
from featcal.discrepancy.noise import Noise, estimate_noise
from featcal.discrepancy.sample_statistics import SampleStatistics, excess_kurtosis, lattice_step
from featcal.discrepancy.spline import Smooth, smooth_by_spline

_MISFIT_LEVEL = 0.05  # over all the observed points together


@dataclass(frozen=True)
class Statistic:
    """One function of the output, tallied at every point. `binary`: it is always 0 or 1."""

    observed: SampleStatistics
    simulated: SampleStatistics
    kurtosis: float
    step: float
    binary: bool

    @classmethod
    def of(cls, observed: Sequence[FloatArray], simulated: SampleStatistics, binary: bool) -> Self:
        step = 1.0 if binary else lattice_step(np.concatenate(observed))
        return cls(
            SampleStatistics.of(observed), simulated, excess_kurtosis(observed), step, binary
        )


@dataclass(frozen=True)
class Fit:
    """The real system's estimated mean of a statistic, at every point.

    Its error is a sum of independent parts: from the real data at each anchor, from the
    simulations at each anchor, from the simulations at the point itself (if it is no anchor),
    and from smoothing. The `*_errors` are their signed standard deviations.
    """

    estimates: FloatArray
    data_errors: FloatArray
    simulation_errors: FloatArray
    own_simulation_errors: FloatArray
    smoothing_errors: FloatArray
    degrees_of_freedom: FloatArray
    scale: float | None = None
    misfit: int | None = None  # an observed point that the smooth fit does not explain

    @property
    def standard_errors(self) -> FloatArray:
        shared = (self.data_errors**2 + self.simulation_errors**2).sum(axis=1)
        return np.sqrt(shared + self.own_simulation_errors**2 + self.smoothing_errors**2)


def _spline_fit(statistic: Statistic, geometry: Geometry, scaled: bool) -> Fit | None:
    anchors, coordinates = geometry.anchors, geometry.coordinates
    observed, simulated = statistic.observed[anchors], statistic.simulated
    model, model_variances = np.nan_to_num(simulated.means), simulated.mean_variances
    trend = np.hstack([np.ones((len(coordinates), 1)), coordinates])
    curved = _nonlinear_part(model, model_variances, trend, anchors) if scaled else None
    scale = (
        1.0 if curved is None else curved[anchors] @ observed.means / (curved[anchors] ** 2).sum()
    )

    gaps = observed.means - scale * model[anchors]
    noise = estimate_noise(
        coordinates[anchors],
        observed,
        gaps,
        simulated.variances[anchors],
        statistic.kurtosis,
        statistic.step,
    )
    if noise is None:
        return None
    data_variances = noise.variances / observed.counts
    variances = data_variances + scale**2 * model_variances[anchors]
    # Only the weights use this floor, which keeps the linear algebra well conditioned.
    variances = np.maximum(variances, max(1e-10 * variances.max(), 1e-28))
    if curved is not None:
        size, root = np.abs(curved[anchors]).max(), variances**-0.5
        trend = np.hstack([trend, curved[:, None] / size])
        scale += np.linalg.lstsq(trend[anchors] * root[:, None], gaps * root)[0][-1] / size
        gaps = observed.means - scale * model[anchors]

    level = gaps.mean()
    noise_levels = noise.trend if noise.trend.all() else np.ones(len(anchors))
    smooth = smooth_by_spline(coordinates, anchors, trend, gaps - level, variances, noise_levels)
    # An anchor's simulated mean is both added to its estimate and subtracted from its data.
    own_errors = scale * np.sqrt(model_variances)
    simulation_errors = -smooth.weights * own_errors[anchors]
    simulation_errors[anchors, np.arange(len(anchors))] += own_errors[anchors]
    own_errors[anchors] = 0.0
    fit = Fit(
        estimates=scale * model + level + smooth.weights @ (gaps - level),
        data_errors=smooth.weights * np.sqrt(data_variances),
        simulation_errors=simulation_errors,
        own_simulation_errors=own_errors,
        smoothing_errors=np.sqrt(smooth.error_variances),
        degrees_of_freedom=np.empty(0),
        scale=None if curved is None else float(scale),
        misfit=_misfit(smooth, anchors, gaps - level, variances, noise),
    )
    return replace(fit, degrees_of_freedom=_degrees_of_freedom(fit, noise, simulated.counts.max()))


def _degrees_of_freedom(fit: Fit, noise: Noise, n_simulations: float) -> FloatArray:
    """Satterthwaite's, for the variances estimated from both the data and the simulations."""
    totals = np.maximum(fit.standard_errors**2, np.finfo(float).tiny)[:, None]
    simulated = np.column_stack([fit.simulation_errors, fit.own_simulation_errors]) ** 2 / totals
    uncertainty = 1 / noise.degrees_of_freedom(fit.data_errors**2 / totals)
    return np.maximum(1 / (uncertainty + (simulated**2).sum(axis=1) / (n_simulations - 1)), 1.0)


def _misfit(
    smooth: Smooth, anchors: np.ndarray, gaps: FloatArray, variances: FloatArray, noise: Noise
) -> int | None:
    """The anchor furthest from the fit, if noise and a smooth discrepancy cannot explain it."""
    leftover = np.eye(len(anchors)) - smooth.weights[anchors]
    contributions = leftover**2 * variances
    totals = contributions.sum(axis=1) + smooth.error_variances[anchors] + 1e-12 * variances
    freedom = noise.degrees_of_freedom(contributions / totals[:, None])
    p_values = 2 * stdtr(freedom, -np.abs(leftover @ gaps) / np.sqrt(totals))
    surprising = p_values.min() * len(anchors) < _MISFIT_LEVEL
    return int(anchors[p_values.argmin()]) if surprising else None


def _nonlinear_part(
    model: FloatArray, variances: FloatArray, planes: FloatArray, anchors: np.ndarray
) -> FloatArray | None:
    """The model's means less their best plane: all that tells a scale from an added plane.

    None if that is lost in the simulation's noise, or no point would be left to check the fit.
    """
    centred = model - model[anchors].mean()
    curved = centred - planes @ np.linalg.lstsq(planes[anchors], centred[anchors])[0]
    noise = variances[anchors].sum() + 1e-24 * (model[anchors] ** 2).sum()
    identified = (curved[anchors] ** 2).sum() > 20 * noise and len(anchors) > planes.shape[1] + 1
    return curved if identified else None


def _paper_fit(statistic: Statistic, geometry: Geometry, scaled: bool) -> Fit | None:
    """Scaled, the model's mean is one more covariate of the local regression."""
    anchors = geometry.anchors
    responses, model = statistic.observed[anchors], np.nan_to_num(statistic.simulated.means)
    if responses.counts.sum() <= geometry.coordinates.shape[1] + 2:
        return None
    covariates, base = [geometry.coordinates], model
    if scaled and np.ptp(model[anchors]) > 0:
        covariates.append((model - model[anchors].mean())[:, None] / np.ptp(model[anchors]))
        base = np.zeros(len(model))
    gaps = SampleStatistics(responses.counts, responses.means - base[anchors], responses.variances)
    weights, variances = smooth_locally(covariates, anchors, gaps)
    none = np.zeros(len(model))
    return Fit(
        estimates=base + weights @ gaps.means,
        data_errors=weights * np.sqrt(variances / (weights**2).sum(axis=1))[:, None],
        simulation_errors=np.zeros_like(weights),
        own_simulation_errors=none,
        smoothing_errors=none,
        degrees_of_freedom=np.full(len(model), np.inf),
    )


# Each gives None if the data cannot show how noisy an observation is.
SMOOTHERS = {"spline": _spline_fit, "paper": _paper_fit}
