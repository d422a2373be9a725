"""Goodness of fit: does the model resemble the data, even at its best?

A likelihood only asks whether other parameters would do better. Here each input, and its square
about its mean, is regressed on the parameters near the best point. The statistic is the largest
standardised gap, T = max_k |observed mean_k - predicted_k| / s.e._k, and its p-value comes from
resampling the residuals (Westfall and Young, 1993, "Resampling-Based Multiple Testing").
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.features.emulator import fit_variances
from featcal.features.input_scaling import InputScaling
from featcal.features.predictions import FAR_SQUARE, pairs
from featcal.inference.synthetic import Synthetic, standard_sums

_DRAWS = 1999
_FEWEST_RUNS, _RUNS_AN_OBSERVED_RUN, _RUNS_A_TERM = 400, 20, 10
_LEAST_SPREAD = 0.05  # of a scaled input: a quadratic cannot be trusted more finely
_UNFITTED = 0.25
_GROSS = 1.5  # times the largest gap that resampling gave


class Misfit(NamedTuple):
    """For each input: how far the model is from the data, in standard errors, and which way.

    `rows` are the runs that it was judged by, the nearest to the best point first. It `is_gross`
    if chance can be ruled out.
    """

    p_value: float
    is_gross: bool
    distances: FloatArray
    directions: np.ndarray
    rows: np.ndarray


def goodness_of_fit(
    fitted: Synthetic, best: FloatArray, inputs: FloatArray, observed: FloatArray, n_conditions: int
) -> Misfit:
    """`inputs` are those of the `fitted` runs. The error of the `best` point is allowed for."""
    count, width = fitted.effective_count, inputs.shape[1] - n_conditions
    rows = fitted.neighbours(best, max(_FEWEST_RUNS, round(_RUNS_AN_OBSERVED_RUN * count)))
    # The data join the runs wherever a scale is fitted, or a rare value would be rare only in them.
    pool = np.vstack([inputs[rows], observed])
    scaled = InputScaling.fit(pool, np.arange(len(pool)))(pool)
    scores, tails = np.hsplit(scaled, 2)
    n_runs, standard = len(rows), fitted.emulator.basis.standard
    n_lines = fitted.emulator.basis.whitening.shape[1] + n_conditions

    def terms(points: FloatArray) -> FloatArray:
        """A quadratic in the parameters and conditions: for the runs, and then for the data."""
        gaps = standard(fitted.encoded(points)) - standard(fitted.encoded(best[None]))
        places = np.hstack([gaps, scores[:, width:]])
        first, second = pairs(places.shape[1], n_runs // _RUNS_A_TERM)
        return np.hstack([np.ones((len(places), 1)), places, places[:, first] * places[:, second]])

    def at(point: FloatArray) -> FloatArray:
        return terms(np.vstack([fitted.points[rows], np.tile(point, (len(observed), 1))]))

    design, centre = (every := at(best))[:n_runs], every[n_runs:].mean(axis=0)
    inverse = np.linalg.pinv(design.T @ design, hermitian=True, rtol=1e-10)
    values = np.hstack([scores[:, :width], tails[:, :width]])
    slopes = inverse @ design.T @ values[:n_runs]
    residuals = values - every @ slopes
    residuals[:n_runs] /= 1 - np.minimum(((design @ inverse) * design).sum(axis=1), 0.9)[:, None]
    # The noise may change with the parameters, and the best point may lie at the runs' edge.
    lines = every[:, : 1 + n_lines]
    logs = lines @ fit_variances(lines, residuals**2 + _LEAST_SPREAD**2)
    noise = np.exp(np.minimum(logs, logs[:n_runs].max(axis=0)) / 2)
    residuals /= noise

    # How each prediction moves if the best point is a standard error off, in each direction.
    root = np.linalg.inv(fitted.piece.whitening) * np.equal(fitted.levels, 0)
    information = (moved := root @ fitted.slopes(best)) @ moved.T + np.eye(len(best))
    steps = np.linalg.inv(np.linalg.cholesky(information)) @ root
    moves = np.array([at(best + step)[n_runs:].mean(axis=0) - centre for step in steps])
    level_error = (((moves @ slopes) / noise[n_runs:].mean(axis=0)) ** 2).sum(axis=0)
    spreads = np.abs(residuals[:, :width])
    spread_slopes = inverse @ design.T @ spreads[:n_runs]
    spread_error = ((moves @ spread_slopes) ** 2).sum(axis=0)
    spread_error += (
        (moves[:, : 1 + n_lines] @ np.linalg.lstsq(lines, logs[:, :width])[0]) ** 2
    ).sum(axis=0) / 4
    residuals = np.hstack([residuals, spreads - every @ spread_slopes])
    variance = residuals.var(axis=0) + _LEAST_SPREAD**2
    error = centre @ inverse @ centre * variance + np.append(level_error, spread_error)
    # A quadratic's own error does not average out, and is taken for a share of its curvature.
    bends = (
        design[:, 1 + n_lines :]
        @ np.hstack([slopes / noise[n_runs:].mean(axis=0), spread_slopes])[1 + n_lines :]
    )
    error += (_UNFITTED * bends.std(axis=0)) ** 2
    spread, rng = np.sqrt(variance / count + error), stream(0, "goodness of fit")
    gaps = -residuals[n_runs:].mean(axis=0) / spread

    def by_chance(pool: FloatArray) -> FloatArray:
        sums = standard_sums(pool, count, _DRAWS, rng) / np.sqrt(count)
        return np.abs((sums + np.sqrt(error) * rng.standard_normal(sums.shape)) / spread).max(1)

    worst, largest = np.abs(gaps).max(), by_chance(residuals[:n_runs]).max()
    p_value = (1 + (by_chance(residuals) >= worst).sum()) / (1 + _DRAWS)
    p_value = max(p_value, 1 / (1 + n_runs) * (count < 2))
    if is_gross := bool(worst > _GROSS * largest):  # resampling cannot reach so far into the tail
        p_value = min(p_value, norm.sf(worst / largest * norm.isf(1 / min(n_runs, _DRAWS))))
    missed = (fitted.scores(best[None], fitted.seen)[0] ** 2).sum() - len(fitted.seen)
    if max(fitted.extrapolation, missed) > FAR_SQUARE:
        p_value, is_gross = min(p_value, 1 / (1 + n_runs)), True
    return Misfit(float(p_value), is_gross, *_by_input(gaps.reshape(3, -1)), rows)


def _by_input(gaps: FloatArray) -> tuple[FloatArray, np.ndarray]:
    """From the gaps in each input's normal score, its asinh transform and its spread."""
    level = np.where(np.abs(gaps[0]) > np.abs(gaps[1]), gaps[0], gaps[1])
    # A shifted input lies further from its mean too, so its level is named if that is off at all.
    is_shifted = np.abs(level) >= np.minimum(np.abs(gaps[2]), 3)
    return np.abs(gaps).max(axis=0), (np.sign(level) * is_shifted).astype(int)
