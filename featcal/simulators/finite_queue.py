"""The M/M/1/K queue: one server, and room for K customers in all."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from featcal.core.checks import FloatArray, check_count, check_memory
from featcal.core.errors import InputError
from featcal.core.jit import kernel
from featcal.simulators.builtin import BuiltIn, number, with_defaults
from featcal.simulators.protocol import Params

MAX_CAPACITY = 100_000
MAX_CUSTOMERS = 10_000_000
_DRAWS_AT_ONCE = 100_000

_Drawn = tuple[FloatArray, dict[str, FloatArray]]


@dataclass(frozen=True, kw_only=True)
class MM1KQueue(BuiltIn):
    """The mean number of customers in an M/M/1/K system.

    A run starts in the steady state and averages the number that each arrival finds. Poisson
    arrivals see time averages, so there is no warm-up bias. The parameters are `arrival_rate`,
    `service_rate` and `capacity`. The runs are `(n,)`.

    Args:
        exact: Whether every run is the steady-state mean itself.
        customers: The arrivals in a run.

    References:
        Morgan, Rhodes-Leader and Barton (2022), "Reducing and Calibrating for Input Model Bias in
        Computer Simulation", INFORMS Journal on Computing, section 4.1.
    """

    defaults: ClassVar[Mapping[str, float]] = MappingProxyType(
        {"arrival_rate": 0.8, "service_rate": 1.0, "capacity": 100}
    )

    exact: bool = False
    customers: int = 500

    def __post_init__(self) -> None:
        if not isinstance(self.exact, bool | np.bool_):
            raise InputError(f"exact must be true or false, not {self.exact!r}.")
        customers = check_count(self.customers, "customers", maximum=MAX_CUSTOMERS)
        object.__setattr__(self, "customers", customers)

    def _simulate(self, values: Params, n: int, rng: np.random.Generator) -> FloatArray:
        if self.exact:
            return np.full(n, mean_in_system(*self._read(values)))
        at_once = max(1, _DRAWS_AT_ONCE // (self.customers + self._read(values)[2]))
        outputs = np.empty(n)
        for first in range(0, n, at_once):
            batch = outputs[first : first + at_once]
            batch[:] = self._with_draws(values, len(batch), rng)[0]
        return outputs

    @property
    def with_draws(self) -> Callable[[Params, int, np.random.Generator], _Drawn] | None:
        """Makes runs, with the gaps and service times behind each. The formula draws nothing."""
        return None if self.exact else self._with_draws

    def _read(self, params: Params) -> tuple[float, float, int]:
        params = with_defaults(self.defaults, params)
        return (
            number(params, "arrival_rate", above=0),
            number(params, "service_rate", above=0),
            int(number(params, "capacity", minimum=1, maximum=MAX_CAPACITY, whole=True)),
        )

    def _with_draws(self, params: Params, n: int, rng: np.random.Generator) -> _Drawn:
        arrival_rate, service_rate, capacity = self._read(params)
        if n * (self.customers + capacity) > _DRAWS_AT_ONCE:
            check_memory(16 * n * (self.customers + capacity), "Keeping the queue's draws")
        # A run takes the same number of draws at any rates, which keeps common random numbers
        # in step: one for its start, one for each place in the system, two for each arrival.
        draws = rng.standard_exponential((n, 1 + capacity + 2 * self.customers))
        gaps, services = draws[:, 1 : 1 + self.customers], draws[:, 1 + self.customers :]
        gaps /= arrival_rate
        services /= service_rate
        log_load = math.log(arrival_rate) - math.log(service_rate)
        present = _steady_state_quantile(np.exp(-draws[:, 0]), log_load, capacity)
        outputs = _mean_found(present, gaps, services, capacity)
        return outputs, {"arrival_rate": gaps, "service_rate": services[:, capacity:]}


def mean_in_system(arrival_rate: ArrayLike, service_rate: ArrayLike, capacity: int) -> FloatArray:
    """The steady-state mean, without the textbook formula's overflow or its 0/0 at equal rates."""
    log_load = np.log(arrival_rate) - np.log(service_rate)
    with np.errstate(all="ignore"):
        mean = 1 / np.expm1(-log_load) - (capacity + 1) / np.expm1(-(capacity + 1) * log_load)
    series = capacity / 2 + log_load * capacity * (capacity + 2) / 12
    return np.where(np.abs(log_load) * (capacity + 1) < 1e-3, series, mean)


def _steady_state_quantile(levels: FloatArray, log_load: float, capacity: int) -> np.ndarray:
    log_weights = log_load * np.arange(capacity + 1)
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.searchsorted(cumulative, levels * cumulative[-1])


@kernel
def _mean_found(
    present: np.ndarray, gaps: FloatArray, services: FloatArray, capacity: int
) -> FloatArray:
    """`services` holds `capacity` times for those present at the start, then one an arrival."""
    runs, customers = gaps.shape
    means = np.empty(runs)
    departures = np.empty(capacity + customers)
    for run in range(runs):
        now = free_at = 0.0
        left, joined, found = 0, present[run], 0
        for place in range(joined):
            free_at += services[run, place]
            departures[place] = free_at
        for customer in range(customers):
            found += joined - left
            if joined - left < capacity:
                free_at = max(free_at, now) + services[run, capacity + customer]
                departures[joined] = free_at
                joined += 1
            now += gaps[run, customer]
            while left < joined and departures[left] <= now:
                left += 1
        means[run] = found / customers
    return means
