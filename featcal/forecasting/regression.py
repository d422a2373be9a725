"""The distribution of one future value y, given the observed history.

On simulated runs, y = m(history, theta) + s(history, theta) e. The runs are halved, to those whose
history points the same way as the data's, for as long as that gains. Each residual e, from a fit
that left its run out, is then put back at the observed history, with a fresh theta from the
posterior. See Blum and Francois (2010), "Non-linear regression models for Approximate Bayesian
Computation"; and for the held-out residuals, Barber, Candes, Ramdas and Tibshirani (2021),
"Predictive inference with the jackknife+".
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.features.selection import Line, forward_regression

_FEWEST_RUNS, _ALWAYS_HALVED, _COLUMNS_TRIED = 300, 2, 5
_GAIN = 0.02  # in the log of a band's width
_LEAST_SCALE = 1e-3  # of the mean one, so that no run rules a fit
_FAR = 3.0  # times the runs' greatest leverage


class Predictive(NamedTuple):
    """It `is_far` if the observed history is unlike every simulated one."""

    draws: FloatArray
    is_far: bool

    @property
    def log_width(self) -> float:
        return float(np.log(np.ptp(np.quantile(self.draws, [0.05, 0.95])) + 1e-100))


class _Fit(NamedTuple):
    rows: np.ndarray
    mean: Line
    log_scale: Line
    residuals: FloatArray

    @property
    def losses(self) -> FloatArray:
        return self.log_scale.fitted + np.minimum(np.abs(self.residuals), 8)


def predict_each(
    history: FloatArray, choices: list[tuple[FloatArray, FloatArray]], future: FloatArray, seed: int
) -> list[Predictive]:
    """Each column of the `future`, by whichever terms of theta give a few the narrowest bands."""

    @cache
    def one(choice: int, column: int) -> Predictive:
        return predict(history, *choices[choice], future[:, column], stream(seed, "ahead"))

    some = np.linspace(0, future.shape[1] - 1, _COLUMNS_TRIED).round().astype(int).tolist()
    best = min(range(len(choices)), key=lambda at: sum(one(at, k).log_width for k in some))
    return [one(best, column) for column in range(future.shape[1])]


def predict(
    history: FloatArray,
    theta: FloatArray,
    posterior: FloatArray,
    values: FloatArray,
    rng: np.random.Generator,
) -> Predictive:
    """`history` has each run's features less the data's, and `theta` terms of its parameters.

    The `posterior` has the same terms of its draws.
    """
    if not np.ptp(values):
        return Predictive(values, False)
    terms, width = np.asfortranarray(np.hstack([history, theta])), history.shape[1]
    fit = _fit(terms, values, np.arange(len(values)))
    for halving in range(int(np.log2(len(values) / _FEWEST_RUNS))):
        near = _nearer_half(fit, history)
        other = _fit(terms, values, fit.rows[near])
        if halving >= _ALWAYS_HALVED and other.losses.mean() > fit.losses[near].mean() - _GAIN:
            break
        fit = other
    fresh = posterior[rng.integers(len(posterior), size=len(fit.rows))]
    mean, logs = (line.level + fresh @ line.slopes[width:] for line in (fit.mean, fit.log_scale))
    logs = np.minimum(logs, fit.log_scale.fitted.max() + 2)
    draws = mean + np.exp(logs) * fit.residuals * np.sqrt(1 + fit.mean.own_leverage)
    is_far = any(x.own_leverage > _FAR * x.leverage.max() for x in (fit.mean, fit.log_scale))
    return Predictive(_on_the_support(draws, values), is_far)


def _nearer_half(fit: _Fit, history: FloatArray) -> np.ndarray:
    """By the history's part in the mean and in the scale, as far as each matters."""
    squares = np.zeros(len(fit.rows))
    for line, unit in ((fit.mean, np.exp(fit.log_scale.fitted.mean())), (fit.log_scale, 0.3)):
        gaps = history[fit.rows] @ line.slopes[: history.shape[1]]
        squares += (gaps / max(gaps.std(), unit)) ** 2
    return np.sort(np.argsort(squares, kind="stable")[: len(squares) // 2])


def _fit(terms: FloatArray, values: FloatArray, rows: np.ndarray) -> _Fit:
    """Weighted least squares, in turn with a gamma regression of the residuals' sizes."""
    terms, values, even = terms[rows], values[rows], np.ones(len(rows))
    mean = forward_regression(terms, values, even)
    sizes = np.abs(values - mean.fitted)
    floor = _LEAST_SCALE * sizes.mean() + 1e-12 * np.abs(values).max() + 1e-100
    log_scale = forward_regression(terms, np.log(sizes + 0.3 * np.median(sizes) + floor), even)
    for _ in range(2):
        mean = forward_regression(terms, values, np.exp(log_scale.fitted.mean() - log_scale.fitted))
        errors = (values - mean.fitted) / (1 - np.minimum(mean.leverage, 0.9))
        ratios = (np.abs(errors) + floor) * np.exp(-log_scale.fitted)
        steps = np.log(ratios.mean()) + np.minimum(ratios / ratios.mean(), 8) - 1
        log_scale = forward_regression(terms, log_scale.fitted + steps, even)
    return _Fit(rows, mean, log_scale, errors * np.exp(-log_scale.fitted))


def _on_the_support(draws: FloatArray, values: FloatArray) -> FloatArray:
    """Counts stay whole, and a sign or a bound that every run keeps is kept."""
    for sign in (1, -1):
        least = (sign * values).min()
        is_atom = np.count_nonzero(sign * values == least) > 2
        if is_atom or least > 0:
            draws = sign * np.maximum(sign * draws, least if is_atom else 0)
    return (draws.round() if (values == values.round()).all() else draws) + 0.0
