"""First-come, first-served queues with one server, which start empty.

The M/M/1 and Gamma/lognormal queues are sections 3.1 and 3.2 of Bai et al., "Calibrating
Over-Parametrized Simulation Models". The Gamma/Weibull queue is section 6 of Bai and Lam,
"Calibrating Input Parameters via Eligibility Sets". Their defaults are the papers' true values.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from featcal.core.checks import FloatArray, check_count
from featcal.simulators.batches import fill_runs, new_runs
from featcal.simulators.builtin import BuiltIn, number
from featcal.simulators.hot_loop import hot_loop, inlined
from featcal.simulators.protocol import Params
from featcal.simulators.sampling import Source, exponential, gamma, normal

MAX_CUSTOMERS = 10_000_000
# Within these limits no time can overflow.
_MAX_SCALE = 1e100
_MAX_MU, _MAX_SIGMA = 200, 30


@inlined
def _next_wait(source: Source, sojourn: float, gap_shape: float, gap_scale: float) -> float:
    """Lindley's recursion, with a gamma gap between the arrivals."""
    return max(0.0, sojourn - gap_scale * gamma(source, gap_shape))


@hot_loop
def _exponential_service(
    source: Source,
    means: FloatArray,
    customers: int,
    gap_shape: float,
    gap_scale: float,
    service_scale: float,
) -> None:
    for run in range(len(means)):
        total = sojourn = service_scale * exponential(source)
        for _ in range(customers - 1):
            wait = _next_wait(source, sojourn, gap_shape, gap_scale)
            sojourn = wait + service_scale * exponential(source)
            total += sojourn
        means[run] = total / customers


@hot_loop
def _lognormal_service(
    source: Source, times: FloatArray, gap_shape: float, gap_scale: float, mu: float, sigma: float
) -> None:
    for sojourns in times:
        for customer in range(len(sojourns)):
            sojourns[customer] = math.exp(mu + sigma * normal(source))
        for customer in range(1, len(sojourns)):
            sojourns[customer] += _next_wait(source, sojourns[customer - 1], gap_shape, gap_scale)


@dataclass(frozen=True, kw_only=True)
class _Queue(BuiltIn):
    customers: int = 10

    def __post_init__(self) -> None:
        customers = check_count(self.customers, "customers", maximum=MAX_CUSTOMERS)
        object.__setattr__(self, "customers", customers)

    def _mean_sojourns(self, n: int, rng: np.random.Generator, *model: float) -> FloatArray:
        """`model` is the gaps' shape and scale, and the scale of the exponential service."""
        means = new_runs(n, ())
        return fill_runs(means, rng, self.customers, _exponential_service, self.customers, *model)


@dataclass(frozen=True, kw_only=True)
class MM1Queue(_Queue):
    """One server, with exponential gaps and service times: `arrival_rate` and `service_rate`.

    A run is its customers' mean sojourn time, so the runs are `(n,)`.

    Args:
        customers: The arrivals in a run, which starts empty.

    Examples:
        >>> import numpy as np
        >>> from featcal.simulators import MM1Queue
        >>> MM1Queue()({"service_rate": 1.2}, 5, np.random.default_rng(0)).shape
        (5,)

    References:
        Bai, Balch, Chen, Dervovic, Lam and Vyetrenko (2021), "Calibrating Over-Parametrized
        Simulation Models: A Framework via Eligibility Set", <https://arxiv.org/abs/2105.12893>,
        section 3.1.
    """

    customers: int = 100

    defaults: ClassVar[Mapping[str, float]] = MappingProxyType(
        {"arrival_rate": 0.5, "service_rate": 1.0}
    )

    def _simulate(self, values: Params, n: int, rng: np.random.Generator) -> FloatArray:
        arrival_rate = number(values, "arrival_rate", minimum=0)
        service_rate = number(values, "service_rate", minimum=1 / _MAX_SCALE)
        mean_gap = 1 / arrival_rate if arrival_rate > 0 else math.inf
        return self._mean_sojourns(n, rng, 1.0, mean_gap, 1 / service_rate)


@dataclass(frozen=True, kw_only=True)
class GammaWeibullQueue(_Queue):
    """One server, with Gamma(`arrival_shape`, 1) gaps and Weibull(`service_scale`, 1) service.

    The gamma has scale 1, and the Weibull has shape 1. A run is its customers' mean sojourn time,
    so the runs are `(n,)`.

    Args:
        customers: The arrivals in a run, which starts empty.

    References:
        Bai and Lam (2020), "Calibrating Input Parameters via Eligibility Sets", Proceedings of the
        2020 Winter Simulation Conference, 2114-2125, section 6.
    """

    defaults: ClassVar[Mapping[str, float]] = MappingProxyType(
        {"arrival_shape": 0.5, "service_scale": 1.0}
    )

    def _simulate(self, values: Params, n: int, rng: np.random.Generator) -> FloatArray:
        shape = number(values, "arrival_shape", minimum=0, maximum=_MAX_SCALE)
        scale = number(values, "service_scale", minimum=0, maximum=_MAX_SCALE)
        # A Weibull distribution of shape 1 is exponential.
        return self._mean_sojourns(n, rng, shape, 1.0, scale)


@dataclass(frozen=True, kw_only=True)
class GammaLognormalQueue(_Queue):
    """One server, with Gamma(shape `k`, scale `theta`) gaps and Lognormal(`mu`, `sigma`) service.

    A run is each customer's sojourn time, so the runs are `(n, customers)`.

    Args:
        customers: The arrivals in a run, which starts empty.

    References:
        Bai, Balch, Chen, Dervovic, Lam and Vyetrenko (2021), "Calibrating Over-Parametrized
        Simulation Models: A Framework via Eligibility Set", <https://arxiv.org/abs/2105.12893>,
        section 3.2.
    """

    defaults: ClassVar[Mapping[str, float]] = MappingProxyType(
        {"k": 1.0, "theta": 1.0, "mu": -2.0, "sigma": 2.0}
    )

    def _simulate(self, values: Params, n: int, rng: np.random.Generator) -> FloatArray:
        k = number(values, "k", minimum=0, maximum=_MAX_SCALE)
        theta = number(values, "theta", minimum=0, maximum=_MAX_SCALE)
        mu = number(values, "mu", minimum=-_MAX_MU, maximum=_MAX_MU)
        sigma = number(values, "sigma", minimum=0, maximum=_MAX_SIGMA)
        times = new_runs(n, (self.customers,))
        return fill_runs(times, rng, self.customers, _lognormal_service, k, theta, mu, sigma)
