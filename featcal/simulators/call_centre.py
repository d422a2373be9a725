"""A call centre's M/M/x model, and a "real" system that the model gets slightly wrong.

From Lam, Zhang and Plumlee, "Improving Prediction from Stochastic Simulation via Model
Discrepancy Learning". One run starts empty; its output is the mean wait of the customers who
are served, among the first `customers` arrivals.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from featcal.core.checks import FloatArray, check_count
from featcal.core.jit import kernel
from featcal.simulators.builtin import BuiltIn, number
from featcal.simulators.protocol import Params

MAX_CUSTOMERS = 100_000_000


@dataclass(frozen=True, kw_only=True)
class _CallCentre(BuiltIn):
    customers: int = 50

    def __post_init__(self) -> None:
        check_count(self.customers, "customers", maximum=MAX_CUSTOMERS)

    def _queue(self, values: Params) -> tuple[int, int, float, float]:
        customers = int(self.customers)
        servers = int(number(values, "servers", minimum=1, whole=True))
        return (
            customers,
            min(servers, customers),  # further servers would never be used
            number(values, "arrival_rate", above=0),
            number(values, "service_rate", above=0),
        )


@dataclass(frozen=True, kw_only=True)
class CallCentreModel(_CallCentre):
    """The M/M/x queue: first come first served, and nobody leaves.

    Its parameters are `servers`, `arrival_rate` and `service_rate`. It gives each run's mean wait,
    `(n,)`.

    Args:
        customers: The arrivals in a run, which starts empty.

    References:
        Lam, Zhang and Plumlee (2017), "Improving Prediction from Stochastic Simulation via Model
        Discrepancy Learning", Proceedings of the 2017 Winter Simulation Conference, 1808-1819.
    """

    defaults: ClassVar[Mapping[str, Any]] = MappingProxyType(
        {"servers": 15, "arrival_rate": 5.0, "service_rate": 0.05}
    )

    def _simulate(self, values: Params, n: int, rng: np.random.Generator) -> FloatArray:
        return _mean_waits(n, *self._queue(values), 0.0, 0.0, 0.0, rng)


@dataclass(frozen=True, kw_only=True)
class CallCentreSystem(_CallCentre):
    """The "real" call centre, with slower service, varying rates and impatient customers.

    It has the parameters of `CallCentreModel`, and three more. Each customer's arrival and service
    rates are multiplied by `|N(1, rate_spread^2)|`. A share `impatient_share` leave if their wait
    would pass an exponential time of mean `patience / servers`. It gives the mean wait of each
    run's customers who were served, `(n,)`.

    Args:
        customers: The arrivals in a run, which starts empty.

    References:
        Lam, Zhang and Plumlee (2017), "Improving Prediction from Stochastic Simulation via Model
        Discrepancy Learning", Proceedings of the 2017 Winter Simulation Conference, 1808-1819.
    """

    defaults: ClassVar[Mapping[str, Any]] = MappingProxyType(
        {
            "servers": 15,
            "arrival_rate": 5.0,
            "service_rate": 0.045,
            "rate_spread": 0.1,
            "impatient_share": 0.2,
            "patience": 450.0,
        }
    )

    def _simulate(self, values: Params, n: int, rng: np.random.Generator) -> FloatArray:
        queue = self._queue(values)
        spread = number(values, "rate_spread", minimum=0)
        impatient = number(values, "impatient_share", minimum=0, maximum=1)
        patience = number(values, "patience", minimum=0) / values["servers"]
        return _mean_waits(n, *queue, spread, impatient, patience, rng)


@kernel
def _mean_waits(
    n: int,
    customers: int,
    servers: int,
    arrival_rate: float,
    service_rate: float,
    rate_spread: float,
    impatient_share: float,
    mean_patience: float,
    rng: np.random.Generator,
) -> FloatArray:
    mean_waits = np.empty(n)
    free_at = np.empty(servers)
    for run in range(n):
        free_at[:] = 0.0
        now, total_wait, served = 0.0, 0.0, 0
        for _ in range(customers):
            gap = rng.standard_exponential() / arrival_rate
            service = rng.standard_exponential() / service_rate
            if rate_spread > 0:
                gap /= abs(1.0 + rate_spread * rng.standard_normal())
                service /= abs(1.0 + rate_spread * rng.standard_normal())
            now += gap
            wait = max(free_at[0] - now, 0.0)
            impatient = impatient_share > 0 and rng.random() < impatient_share
            if impatient and wait > mean_patience * rng.standard_exponential():
                continue
            _replace_earliest(free_at, now + wait + service)
            total_wait += wait
            served += 1
        mean_waits[run] = total_wait / served
    return mean_waits


@kernel(inline="always")
def _replace_earliest(heap: FloatArray, time: float) -> None:
    parent, child = 0, 1
    while child < len(heap):
        if child + 1 < len(heap):
            child += heap[child + 1] < heap[child]
        if heap[child] >= time:
            break
        heap[parent] = heap[child]
        parent, child = child, 2 * child + 1
    heap[parent] = time
