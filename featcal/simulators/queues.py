"""First-come, first-served queues with one server, which start empty.

The M/M/1 and Gamma/lognormal queues are sections 3.1 and 3.2 of Bai et al., "Calibrating
Over-Parametrized Simulation Models". The Gamma/Weibull queue is section 6 of Bai and Lam,
"Calibrating Input Parameters via Eligibility Sets". Their defaults are the papers' true values.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from featcal.core.checks import FloatArray, check_count
from featcal.simulators.builtin import number, with_defaults
from featcal.simulators.hot_loop import hot_loop
from featcal.simulators.protocol import Params
from featcal.simulators.sampling import Source, exponentials, gammas, in_batches, normals

MAX_CUSTOMERS = 10_000_000
# Within these limits no time can overflow.
_MAX_SCALE = 1e100
_MAX_MU, _MAX_SIGMA = 200, 30


@hot_loop
def _add_waits(times: FloatArray, gaps: FloatArray, gap_scale: float) -> None:
    """Lindley's recursion: turns each row of service times into sojourn times."""
    for run in range(times.shape[0]):
        sojourn = times[run, 0]
        for customer in range(1, times.shape[1]):
            wait = max(0.0, sojourn - gap_scale * gaps[run, customer - 1])
            sojourn = times[run, customer] = wait + times[run, customer]


@dataclass(frozen=True, kw_only=True)
class _Queue:
    customers: int = 10

    releases_gil: ClassVar[bool] = True

    def __post_init__(self) -> None:
        customers = check_count(self.customers, "customers", maximum=MAX_CUSTOMERS)
        object.__setattr__(self, "customers", customers)


@dataclass(frozen=True, kw_only=True)
class MM1Queue(_Queue):
    """Exponential gaps and service times. Output: the first customers' mean sojourn time, (n,)."""

    customers: int = 100

    defaults: ClassVar[Mapping[str, float]] = MappingProxyType(
        {"arrival_rate": 0.5, "service_rate": 1.0}
    )

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> FloatArray:
        values = with_defaults(self.defaults, params)
        arrival_rate = number(values, "arrival_rate", minimum=0)
        service_rate = number(values, "service_rate", above=0)
        # In units of the mean service time.
        mean_gap = service_rate / arrival_rate if arrival_rate > 0 else np.inf

        def draw(source: Source, runs: int) -> FloatArray:
            times = exponentials(source, (runs, self.customers))
            _add_waits(times, exponentials(source, (runs, self.customers - 1)), mean_gap)
            return times.mean(axis=1) / service_rate

        return in_batches(draw, n, rng, shape=(), steps=self.customers)


@dataclass(frozen=True, kw_only=True)
class GammaWeibullQueue(_Queue):
    """Gamma(arrival_shape, scale 1) gaps and Weibull(service_scale, shape 1) service times.

    Output: the first customers' mean sojourn time, (n,).
    """

    defaults: ClassVar[Mapping[str, float]] = MappingProxyType(
        {"arrival_shape": 0.5, "service_scale": 1.0}
    )

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> FloatArray:
        values = with_defaults(self.defaults, params)
        shape = number(values, "arrival_shape", minimum=0, maximum=_MAX_SCALE)
        scale = number(values, "service_scale", minimum=0, maximum=_MAX_SCALE)

        def draw(source: Source, runs: int) -> FloatArray:
            times = scale * exponentials(source, (runs, self.customers))  # Weibull of shape 1
            _add_waits(times, gammas(source, shape, (runs, self.customers - 1)), 1.0)
            return times.mean(axis=1)

        return in_batches(draw, n, rng, shape=(), steps=self.customers)


@dataclass(frozen=True, kw_only=True)
class GammaLognormalQueue(_Queue):
    """Gamma(shape k, scale theta) gaps and Lognormal(mu, sigma^2) service times.

    Output: the sojourn time of each of the first customers, (n, customers).
    """

    defaults: ClassVar[Mapping[str, float]] = MappingProxyType(
        {"k": 1.0, "theta": 1.0, "mu": -2.0, "sigma": 2.0}
    )

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> FloatArray:
        values = with_defaults(self.defaults, params)
        k = number(values, "k", minimum=0, maximum=_MAX_SCALE)
        theta = number(values, "theta", minimum=0, maximum=_MAX_SCALE)
        mu = number(values, "mu", minimum=-_MAX_MU, maximum=_MAX_MU)
        sigma = number(values, "sigma", minimum=0, maximum=_MAX_SIGMA)

        def draw(source: Source, runs: int) -> FloatArray:
            times = np.exp(mu + sigma * normals(source, (runs, self.customers)))
            _add_waits(times, gammas(source, k, (runs, self.customers - 1)), theta)
            return times

        return in_batches(draw, n, rng, shape=(self.customers,), steps=self.customers)
