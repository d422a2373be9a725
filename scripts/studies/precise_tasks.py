"""Tasks whose data are far more precise than the box, each with its exact log likelihood.

`profile_likelihood.exact_intervals(task, data, truth)` gives their exact intervals.
"""

from dataclasses import replace
from functools import partial

import numba
import numpy as np
import pandas as pd
from infer_tasks import ALPHA, BUDGET, Params, Rng, Task
from presentation import REFERENCE_DATA
from scipy import special

from featcal import Space
from featcal.core.checks import FloatArray

GLM_FOLDER = REFERENCE_DATA / "sbibm" / "bernoulli_glm_raw"


@numba.njit(cache=True)
def populations(a: float, b: float, c: float, d: float) -> FloatArray:
    """Prey and predators at t = 0, 2.1, ..., 18.9, by the classical Runge-Kutta method."""
    path, x, y, steps = np.empty((2, 10)), 30.0, 1.0, 150
    h = 2.1 / steps
    path[0, 0], path[1, 0] = x, y
    for time in range(1, 10):
        for _ in range(steps):
            dx = dy = sum_x = sum_y = 0.0
            for ahead, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
                u, v = x + ahead * h * dx, y + ahead * h * dy
                dx, dy = u * (a - b * v), v * (d * u - c)
                sum_x, sum_y = sum_x + weight * dx, sum_y + weight * dy
            x, y = x + h / 6 * sum_x, y + h / 6 * sum_y
        path[0, time], path[1, time] = x, y
    return path


def lotka_volterra(params: Params, n: int, rng: Rng) -> FloatArray:
    path = populations(*(float(params[name]) for name in "abcd"))
    return path * rng.lognormal(0, 0.1, (n, 2, 10))


def _lotka_volterra_likelihood(values: FloatArray, data: FloatArray) -> float:
    return -(np.log(data / populations(*values)) ** 2).sum() / (2 * 0.1**2)


_GROWTH_TIMES = np.linspace(0, 10, 20)


def _growth(r: float, capacity: float) -> FloatArray:
    return capacity / (1 + (capacity - 1) * np.exp(-r * _GROWTH_TIMES))


def logistic(params: Params, n: int, rng: Rng, noise: float) -> FloatArray:
    return _growth(params["r"], params["K"]) + noise * rng.standard_normal((n, 20))


def _logistic_likelihood(values: FloatArray, data: FloatArray, noise: float) -> float:
    return -((data - _growth(*values)) ** 2).sum() / (2 * noise**2)


def normal(params: Params, n: int, rng: Rng) -> FloatArray:
    return rng.normal(params["mu"], params["sd"], n)


def _normal_likelihood(values: FloatArray, data: FloatArray) -> float:
    mu, sd = values
    return -((data - mu) ** 2).sum() / (2 * sd**2) - data.size * np.log(sd)


_RINGING_TIMES = np.arange(256.0)


def _damped_sine(amplitude: float, f: float, tau: float, phase: float) -> FloatArray:
    t = _RINGING_TIMES
    return amplitude * np.exp(-t / tau) * np.sin(2 * np.pi * f * t + phase)


def ringing(params: Params, n: int, rng: Rng) -> FloatArray:
    signal = _damped_sine(params["A"], params["f"], params["tau"], params["phase"])
    return signal + rng.standard_normal((n, 256))


def _ringing_likelihood(values: FloatArray, data: FloatArray) -> float:
    return -((data - _damped_sine(*values)) ** 2).sum() / 2


def bernoulli_glm(
    params: Params, n: int, rng: Rng, names: tuple[str, ...], design: FloatArray
) -> FloatArray:
    chances = special.expit(design @ [params[name] for name in names])
    return (rng.random((n, len(design))) < chances).astype(float)


def _glm_likelihood(values: FloatArray, data: FloatArray, design: FloatArray) -> float:
    log_odds = design @ values
    return (data * log_odds - np.logaddexp(0, log_odds)).sum()


def uniform(params: Params, n: int, rng: Rng) -> FloatArray:
    return params["theta"] * rng.random(n)


def _uniform_likelihood(values: FloatArray, data: FloatArray) -> float:
    return -data.size * np.log(values[0]) if values[0] >= data.max() else -np.inf


def _uniform_interval(data: FloatArray) -> FloatArray:
    """The deviance has two degrees of freedom, not one: (max / theta)^N is uniform."""
    return np.clip(data.max() * np.array([[1, ALPHA ** (-1 / data.size)]]), *_UNIFORM_SIDE)


def _logistic_task(noise: float, count: int, budget: int, target: float) -> Task:
    return Task(
        partial(logistic, noise=noise), Space({"r": (0.1, 2), "K": (5, 50)}), budget,
        partial(_logistic_likelihood, noise=noise), count, target=target,
    )  # fmt: skip


def _glm_task() -> Task:
    box = pd.read_csv(GLM_FOLDER / "box.csv", index_col="parameter")
    design = pd.read_csv(GLM_FOLDER / "design.csv")[box.index].to_numpy()
    space = Space({name: (side["low"], side["high"]) for name, side in box.iterrows()})
    return Task(
        partial(bernoulli_glm, names=space.names, design=design), space, BUDGET,
        partial(_glm_likelihood, design=design), truths=(tuple(box["truth"]),), target=1.3,
    )  # fmt: skip


_UNIFORM_SIDE = (0.1, 10)
_RINGING_BOX = {"A": (0.5, 5), "f": (0.02, 0.12), "tau": (30, 400, "log"), "phase": (-np.pi, np.pi)}
_RATE, _CONTACT = ((np.exp(centre - 1.5), np.exp(centre + 1.5), "log") for centre in (-0.125, -3))
_LOTKA_VOLTERRA = Task(
    lotka_volterra, Space({"a": _RATE, "b": _CONTACT, "c": _RATE, "d": _CONTACT}), BUDGET,
    _lotka_volterra_likelihood, truths=((0.686, 0.108, 0.888, 0.117),), target=1.2,
)  # fmt: skip
_WIDE_NORMAL = Task(
    normal, Space({"mu": (-1000, 1000), "sd": (0.01, 100, "log")}), BUDGET, _normal_likelihood,
    100, target=1.3,
)  # fmt: skip
PRECISE = {
    "lotka_volterra": _LOTKA_VOLTERRA,
    "lotka_volterra_2000": replace(_LOTKA_VOLTERRA, budget=2000, target=1.4),
    "logistic_1": _logistic_task(0.001, 1, BUDGET, 1.25),
    "logistic_5": _logistic_task(0.001, 5, BUDGET, 1.25),
    "logistic_3000": _logistic_task(0.03, 5, 3000, 1.4),
    "wide_normal": _WIDE_NORMAL,
    "wide_normal_3000": replace(_WIDE_NORMAL, budget=3000, target=1.5),
    "ringing": Task(
        ringing, Space(_RINGING_BOX), BUDGET, _ringing_likelihood,
        truths=((2.5, 0.08, 120, 0.7),), target=1.3,
    ),
    **({"bernoulli_glm_raw": _glm_task()} if GLM_FOLDER.is_dir() else {}),
    "uniform_end": Task(
        uniform, Space({"theta": _UNIFORM_SIDE}), BUDGET, _uniform_likelihood, 200, ((4,),),
        target=3, closed_form=_uniform_interval,
    ),
}  # fmt: skip
LEFT_OUT = {} if GLM_FOLDER.is_dir() else {"bernoulli_glm_raw": f"{GLM_FOLDER} is not there"}
