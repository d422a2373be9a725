"""The models of the study of `infer`, each with its exact log likelihood."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
import pandas as pd
from scipy import special, stats

from featcal import Space
from featcal.core.checks import FloatArray
from featcal.core.streams import stream

Params = Mapping[str, float]
Rng = np.random.Generator

ALPHA = 0.05
BUDGET = 20_000


class DataSet(NamedTuple):
    """`complete` is what the exact likelihood sees: `observed`, unless labels were hidden."""

    truth: dict[str, float]
    observed: Any
    complete: Any


@dataclass(frozen=True)
class Task:
    """A model, the data that it is fitted to, and what the fit is held against.

    Attributes:
        log_likelihood: Of `(values, data)`, up to a constant, with values in the order of `space`.
        count: Observed runs in a data set.
        truths: Taken in turn. Without any, each data set's is drawn uniformly from the box.
        target: The most that a width may be, as a multiple of the exact interval's.
        closed_form: The exact intervals from the data, where Wilks' theorem does not give them.
        slack: Of the values: at least 0 where the space's constraint holds.
        scan: Points of the box at which to look for far parts of the likelihood's region.
        features: Of runs. With no likelihood, widths are held against a fit on these.
        is_past: Whether the budget is spent on runs drawn uniformly from the box beforehand.
        options: Makes further arguments of `infer`.
        stream_key: Keys the data's random stream, in place of the task's name.
    """

    simulator: Callable[[Params, int, Rng], Any]
    space: Space
    budget: int
    log_likelihood: Callable[[FloatArray, FloatArray], Any] | None = None
    count: int = 1
    truths: tuple[tuple[float, ...], ...] = ()
    functions: dict[str, Callable[[Params], float]] = field(default_factory=dict)
    conditions: dict[str, FloatArray] | None = None
    target: float | None = None
    closed_form: Callable[[FloatArray], FloatArray] | None = None
    slack: Callable[[FloatArray], float] | None = None
    scan: int = 0
    features: Callable[[Any], FloatArray] | None = None
    is_past: bool = False
    options: Callable[[], dict[str, Any]] = dict
    stream_key: str = ""

    def truth(self, repeat: int) -> dict[str, float]:
        if not self.truths:
            unit = self.space.spread(1, stream(repeat, "truth", self.space.names), "uniform")
            return self.space.from_unit(unit).to_dict("records")[0]
        return dict(zip(self.space.names, self.truths[repeat % len(self.truths)], strict=True))

    def observe(self, truth: Params, rng: Rng) -> FloatArray:
        if not self.conditions:
            return self.simulator(truth, self.count, rng)
        rows = pd.DataFrame(self.conditions).to_dict("records")
        return np.concatenate([self.simulator({**truth, **row}, 1, rng) for row in rows])

    def data_set(self, repeat: int, rng: Rng) -> DataSet:
        truth = self.truth(repeat)
        data = self.observe(truth, rng)
        return DataSet(truth, data, data)


def holds(table: pd.DataFrame, truth: Params) -> np.ndarray:
    """Whether each true value lies in its row of intervals or ranges. A missing row holds none."""
    values = pd.Series(truth)
    table = table.reindex(values.index)
    return ((table["low"] <= values) & (values <= table["high"])).to_numpy()


def student(params: Params, n: int, rng: Rng) -> FloatArray:
    return params["scale"] * rng.standard_t(params["df"], size=(n, 100))


def _student_likelihood(values: FloatArray, data: FloatArray) -> FloatArray:
    scale, df = values
    constant = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - np.log(df * scale**2) / 2
    return data.size * constant - (df + 1) / 2 * np.log1p(data**2 / (df * scale**2)).sum()


def _g_and_k_quantile(z: FloatArray, a: float, b: float, g: float, k: float) -> FloatArray:
    return a + b * (1 + 0.8 * np.tanh(g * z / 2)) * (1 + z * z) ** k * z


def g_and_k(params: Params, n: int, rng: Rng) -> FloatArray:
    return _g_and_k_quantile(rng.standard_normal(n), *(params[name] for name in "abgk"))


def _g_and_k_likelihood(values: FloatArray, data: FloatArray) -> FloatArray:
    """The quantile function is inverted on a grid, and then by Newton's method."""

    def slope(z: FloatArray) -> FloatArray:
        return _g_and_k_quantile(z + 1e-20j, *values).imag * 1e20

    grid = np.linspace(-12, 12, 481)
    z = np.interp(data, _g_and_k_quantile(grid, *values), grid)
    z = np.clip(z - (_g_and_k_quantile(z, *values) - data) / slope(z), -40, 40)
    return -(z * z / 2 + np.log(slope(z))).sum()


@numba.njit
def garch_returns(shocks: FloatArray, omega: float, alpha: float, beta: float) -> FloatArray:
    for run in range(len(shocks)):
        variance = omega / (1 - alpha - beta)
        for t in range(shocks.shape[1]):
            shocks[run, t] *= np.sqrt(variance)
            variance = omega + alpha * shocks[run, t] ** 2 + beta * variance
    return shocks


def garch(params: Params, n: int, rng: Rng, length: int) -> FloatArray:
    omega, alpha, beta = (float(params[name]) for name in ("omega", "alpha", "beta"))
    if alpha + beta >= 1:
        raise ValueError("alpha + beta must be below 1")
    return garch_returns(rng.standard_normal((n, length)), omega, alpha, beta)


@numba.njit
def _garch_likelihood(values: FloatArray, data: FloatArray) -> float:
    omega, alpha, beta = values
    total, room = 0.0, 1 - alpha - beta
    for series in data:
        variance = omega / max(room, 1e-9)
        for value in series:
            total -= (np.log(variance) + value * value / variance) / 2
            variance = omega + alpha * value * value + beta * variance
    return total + 1e4 * min(room, 0)


def gamma(params: Params, n: int, rng: Rng) -> FloatArray:
    return rng.gamma(params["shape"], params["scale"], size=(n, 20))


def _gamma_likelihood(values: FloatArray, data: FloatArray) -> FloatArray:
    return stats.gamma.logpdf(data, values[0], scale=values[1]).sum()


DOSES = np.geomspace(0.1, 100, 60)


def _response(dose: Any, base: float, effect: float, half: float) -> Any:
    return base + effect * dose / (half + dose)


def dose_response(params: Params, n: int, rng: Rng) -> FloatArray:
    mean = _response(params["dose"], params["base"], params["effect"], params["half"])
    return mean + params["noise"] * rng.standard_normal(n)


def _dose_likelihood(values: FloatArray, data: FloatArray) -> FloatArray:
    errors = (data - _response(DOSES, *values[:3])) / values[3]
    return -(errors**2).sum() / 2 - len(data) * np.log(values[3])


def _vector(params: Params) -> FloatArray:
    return np.array([params[f"t{index + 1}"] for index in range(len(params))])


def _moon_centre(t: FloatArray) -> tuple[FloatArray, FloatArray]:
    return 0.25 - abs(t[0] + t[1]) / 2**0.5, (t[1] - t[0]) / 2**0.5


def two_moons(params: Params, n: int, rng: Rng) -> FloatArray:
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2, n), rng.normal(0.1, 0.01, n)
    arc = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    return arc + _moon_centre(_vector(params))


def _moons_likelihood(t: FloatArray, data: FloatArray) -> FloatArray:
    across, up = (x - centre for x, centre in zip(data, _moon_centre(t), strict=True))
    radius = np.hypot(across, up)
    return np.where(across > 0, -((radius - 0.1) ** 2) / 2e-4 - np.log(radius), -np.inf)


def gaussian_linear_uniform(params: Params, n: int, rng: Rng) -> FloatArray:
    return _vector(params) + 0.1**0.5 * rng.standard_normal((n, 10))


def _linear_likelihood(t: FloatArray, data: FloatArray) -> FloatArray:
    return -((t.T - data) ** 2).sum(axis=-1) / 0.2


def gaussian_mixture(params: Params, n: int, rng: Rng) -> FloatArray:
    return _vector(params) + np.where(rng.random((n, 1)) < 0.5, 1, 0.1) * rng.standard_normal(
        (n, 2)
    )


def _mixture_likelihood(t: FloatArray, data: FloatArray) -> FloatArray:
    square = ((t.T - data) ** 2).sum(axis=-1)
    return np.logaddexp(-square / 2, np.log(100) - 50 * square)


def slcp(params: Params, n: int, rng: Rng) -> FloatArray:
    t, z = _vector(params), rng.standard_normal((n, 4, 2))
    z[..., 1] = np.tanh(t[4]) * z[..., 0] + z[..., 1] / np.cosh(t[4])
    return (t[:2] + t[2:4] ** 2 * z).reshape(n, 8)


def _slcp_likelihood(t: FloatArray, data: FloatArray) -> FloatArray:
    x, y = ((data[axis::2, None] - t[axis]) / t[2 + axis] ** 2 for axis in (0, 1))
    rest = (y - np.tanh(t[4]) * x) * np.cosh(t[4])
    return -(x * x + rest * rest).sum(axis=0) / 2 - 4 * np.log((t[2] * t[3]) ** 2 / np.cosh(t[4]))


def _cube(width: int, side: float) -> Space:
    return Space({f"t{index + 1}": (-side, side) for index in range(width)})


_GARCH_BOX = Space({"omega": (0.005, 1, "log"), "alpha": (0, 0.5), "beta": (0, 1)})
_GARCH_TRUTHS = ((0.05, 0.1, 0.85), (0.02, 0.08, 0.9))
STUDENT = Task(
    student, Space({"scale": (0.5, 5), "df": (2, 30, "log")}), 200_000, _student_likelihood,
    200, ((2, 5),),
)  # fmt: skip
G_AND_K = Task(
    g_and_k, Space({"a": (2, 4), "b": (0.2, 3), "g": (0, 5), "k": (0, 1.5)}), 500_000,
    _g_and_k_likelihood, 200, ((3, 1, 2, 0.5),),
)  # fmt: skip
GARCH_40, GARCH_1 = (
    Task(
        partial(garch, length=length), _GARCH_BOX, 300_000, _garch_likelihood, count, _GARCH_TRUTHS,
        {"alpha + beta": lambda p: p["alpha"] + p["beta"]} if count > 1 else {},
        slack=lambda values: 1 - 1e-6 - values[1] - values[2], scan=4096 if count == 1 else 0,
    )
    for length, count in ((250, 40), (1000, 1))
)  # fmt: skip
DOSE = Task(
    dose_response,
    Space({"base": (-2, 4), "effect": (0, 20), "half": (0.3, 30, "log"), "noise": (0.2, 4, "log")}),
    300_000, _dose_likelihood, len(DOSES), ((1, 10, 4, 1),), conditions={"dose": DOSES},
)  # fmt: skip
GAMMA = Task(
    gamma, Space({"shape": (0.5, 10), "scale": (0.2, 10, "log")}), 1500, _gamma_likelihood, 30,
    ((3, 2),),
)  # fmt: skip
BENCHMARK = {
    "two_moons": Task(two_moons, _cube(2, 1), 200_000, _moons_likelihood),
    "gaussian_mixture": Task(gaussian_mixture, _cube(2, 10), 200_000, _mixture_likelihood),
    "gaussian_linear_uniform": Task(
        gaussian_linear_uniform, _cube(10, 1), 200_000, _linear_likelihood
    ),
    "slcp": Task(slcp, _cube(5, 3), 200_000, _slcp_likelihood),
}
