"""Tasks whose run is one series with a hidden state or a memory, and their exact likelihoods."""

import numba
import numpy as np
from infer_tasks import BUDGET, Params, Rng, Task, garch_returns
from scipy import linalg, special

from featcal import Space
from featcal.core.checks import FloatArray


def _floats(params: Params, *names: str) -> list[float]:
    """So that numba compiles each function once, though some truths are whole numbers."""
    return [float(params[name]) for name in names]


@numba.njit(cache=True)
def _volatile_returns(
    e: FloatArray, u: FloatArray, mu: float, m: float, phi: float, s: float, rho: float
) -> FloatArray:
    returns, own = np.empty_like(e), np.sqrt(1 - rho**2)
    for run in range(len(e)):
        h = m + s / np.sqrt(1 - phi**2) * u[run, 0]
        for t in range(e.shape[1]):
            returns[run, t] = mu + np.exp(h / 2) * e[run, t]
            h = m + phi * (h - m) + s * (rho * e[run, t] + own * u[run, t + 1])
    return returns


def volatility(params: Params, n: int, rng: Rng) -> FloatArray:
    shocks = rng.standard_normal((n, 2000)), rng.standard_normal((n, 2001))
    return _volatile_returns(*shocks, *_floats(params, "mu", "m", "phi", "s", "rho"))


@numba.njit(cache=True)
def _volatility_likelihood(values: FloatArray, data: FloatArray) -> float:
    """A filter on a grid of log variances. With normal kernels its error falls exponentially."""
    mu, m, phi, s, rho = values
    stationary, innovation = s / np.sqrt(1 - phi**2), s * np.sqrt(1 - rho**2)
    spacing, reach = 0.8, 9  # in standard deviations of the innovation, and in cells
    cell = spacing * innovation
    half = int(7 * stationary / cell) + reach
    grid = cell * np.arange(-half, half + 1)
    precision, shrink = np.exp(-(m + grid) / 2), np.exp(-(spacing**2))
    total = -data.size * np.log(2 * np.pi) / 2
    for series in data:
        mass = np.exp(-((grid / stationary) ** 2) / 2)
        mass /= mass.sum()
        for value in series:
            ahead, density = np.zeros(len(grid)), 1e-300
            for i in range(len(grid)):
                if mass[i] < 1e-14:
                    continue
                e = (value - mu) * precision[i]
                weight = mass[i] * precision[i] * np.exp(-e * e / 2)
                density += weight
                centre = (phi * grid[i] + s * rho * e) / cell + half
                first = int(np.floor(centre)) - reach + 1
                if first < 0 or first + 2 * reach > len(grid):
                    continue
                # Along an even grid the kernel follows a recurrence, which saves most exponentials.
                z = (first - centre) * spacing
                term = weight * np.exp(-z * z / 2)
                ratio = np.exp(-spacing * (z + spacing / 2))
                for j in range(first, first + 2 * reach):
                    ahead[j] += term
                    term, ratio = term * ratio, ratio * shrink
            total += np.log(density)
            mass = ahead * (spacing / np.sqrt(2 * np.pi) / density)
    return total


def garch_t(params: Params, n: int, rng: Rng) -> FloatArray:
    shocks = rng.standard_t(params["nu"], (n, 2000)) * np.sqrt(1 - 2 / params["nu"])
    return params["mu"] + garch_returns(shocks, *_floats(params, "omega", "alpha", "beta"))


@numba.njit(cache=True)
def _garch_variances(errors: FloatArray, omega: float, alpha: float, beta: float) -> FloatArray:
    variances = np.empty_like(errors)
    for run in range(len(errors)):
        variances[run, 0] = omega / max(1 - alpha - beta, 1e-9)
        for t in range(errors.shape[1] - 1):
            variances[run, t + 1] = omega + alpha * errors[run, t] ** 2 + beta * variances[run, t]
    return variances


def _garch_t_likelihood(values: FloatArray, data: FloatArray) -> float:
    mu, omega, alpha, beta, nu = values
    squared_scale = (nu - 2) * _garch_variances(data - mu, omega, alpha, beta)
    kernel = np.log(squared_scale) + (nu + 1) * np.log1p((data - mu) ** 2 / squared_scale)
    return -data.size * special.betaln(nu / 2, 0.5) - kernel.sum() / 2


_GROSS_RATE, _INTENSITY, _PRICE_NOISE = 1.01, 120.0, 0.04


@numba.njit(cache=True)
def _mean_forecast(past: FloatArray, values: FloatArray) -> float:
    """Over four strategies, weighted by their last profits. `past` is the last three prices."""
    g2, b2, g3, b3 = values
    trends, biases = np.array([0, g2, g3, 1.01]), np.array([0, b2, b3, 0])
    excess = past[2] - _GROSS_RATE * past[1]
    profits = excess * (trends * past[0] + biases - _GROSS_RATE * past[1])
    shares = np.exp(_INTENSITY * (profits - profits.max()))
    return (shares * (trends * past[2] + biases)).sum() / shares.sum()


@numba.njit(cache=True)
def _prices(shocks: FloatArray, values: FloatArray) -> FloatArray:
    prices = np.zeros((len(shocks), shocks.shape[1] + 3))
    for run in range(len(shocks)):
        for t in range(shocks.shape[1]):
            forecast = _mean_forecast(prices[run, t : t + 3], values)
            prices[run, t + 3] = (forecast + _PRICE_NOISE * shocks[run, t]) / _GROSS_RATE
    return prices[:, 3:].copy()


def brock_hommes(params: Params, n: int, rng: Rng) -> FloatArray:
    values = np.array(_floats(params, "g2", "b2", "g3", "b3"))
    return _prices(rng.standard_normal((n, 100)), values)


@numba.njit(cache=True)
def _brock_hommes_likelihood(values: FloatArray, data: FloatArray) -> float:
    total = 0.0
    for series in data:
        prices = np.concatenate((np.zeros(3), series))
        for t in range(len(series)):
            total += (_GROSS_RATE * series[t] - _mean_forecast(prices[t : t + 3], values)) ** 2
    return -total / (2 * _PRICE_NOISE**2)


def switching(params: Params, n: int, rng: Rng) -> FloatArray:
    draws = rng.random((n, 500))
    flips = draws < params["p"]
    flips[:, 0] = draws[:, 0] < 0.5
    signs = 1 - 2 * (flips.cumsum(axis=1) % 2)
    return params["mu"] * signs + params["sd"] * rng.standard_normal((n, 500))


@numba.njit(cache=True)
def _switching_likelihood(values: FloatArray, data: FloatArray) -> float:
    """The forward algorithm."""
    p, mu, sd = values
    total = -data.size * np.log(sd)
    for series in data:
        chance = 0.5
        for value in series:
            up = chance * np.exp(-(((value - mu) / sd) ** 2) / 2)
            either = up + (1 - chance) * np.exp(-(((value + mu) / sd) ** 2) / 2) + 1e-300
            total += np.log(either)
            chance = p + (1 - 2 * p) * up / either
    return total


def moving_average(params: Params, n: int, rng: Rng) -> FloatArray:
    e = params["sd"] * rng.standard_normal((n, 502))
    return e[:, 2:] + params["t1"] * e[:, 1:-1] + params["t2"] * e[:, :-2]


def _moving_average_likelihood(values: FloatArray, data: FloatArray) -> float:
    t1, t2, sd = values
    covariances = sd**2 * np.array([[1 + t1**2 + t2**2], [t1 * (1 + t2)], [t2]])
    factor = linalg.cholesky_banded(np.tile(covariances, data.shape[1]), lower=True)
    square = (data.T * linalg.cho_solve_banded((factor, True), data.T)).sum()
    return -square / 2 - len(data) * np.log(factor[0]).sum()


_DRIFT, _NOISE = (-0.05, 0.15), (0.3, 3, "log")
_VOLATILITY_BOX = Space(
    {"mu": _DRIFT, "m": (-2, 1), "phi": (0.8, 0.995), "s": (0.05, 0.6), "rho": (-0.95, 0.3)}
)
_GARCH_T_BOX = Space(
    {
        "mu": _DRIFT,
        "omega": (0.002, 0.15, "log"),
        "alpha": (0.01, 0.3),
        "beta": (0.6, 0.98),
        "nu": (3, 30, "log"),
    },
    constraints=["alpha + beta < 0.999"],
)
SERIES = {
    "volatility": Task(
        volatility, _VOLATILITY_BOX, BUDGET, _volatility_likelihood,
        truths=((0.03, -0.6, 0.94, 0.33, -0.7),), target=1.25,
    ),
    "garch_t": Task(
        garch_t, _GARCH_T_BOX, BUDGET, _garch_t_likelihood, truths=((0.06, 0.03, 0.12, 0.85, 6),),
        target=1.25, slack=lambda values: 0.999 - values[2] - values[3],
    ),
    "brock_hommes": Task(
        brock_hommes, Space({"g2": (0, 1), "b2": (0, 1), "g3": (0, 1), "b3": (-1, 0)}), BUDGET,
        _brock_hommes_likelihood, truths=((0.9, 0.2, 0.9, -0.2),), target=1.35, scan=1024,
    ),
    "switching": Task(
        switching, Space({"p": (0.005, 0.3, "log"), "mu": (0.2, 3), "sd": _NOISE}), BUDGET,
        _switching_likelihood, truths=((0.05, 1, 1),), target=1.2,
    ),
    "moving_average": Task(
        moving_average, Space({"t1": (-1, 1), "t2": (0, 0.95), "sd": _NOISE}), BUDGET,
        _moving_average_likelihood, truths=((0.6, 0.7, 1),), target=1.3,
    ),
}  # fmt: skip
