"""The problems that every tool gets. Parameters are points of the unit cube, for all alike."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.features import resolve_extractor
from featcal.simulators import Market, MM1Queue

Summarise = Callable[[Mapping[str, float], int, np.random.Generator], FloatArray]

ALPHA = 0.05
OBSERVED_RUNS = 100
_MARKET_SECONDS = 300
_SMALLEST_SCALE = 1e-7  # a hundredth of a cent; a run may have no price change at all


class Side(NamedTuple):
    low: float
    high: float
    kind: str = "real"

    def value(self, unit: float) -> float:
        if self.kind == "log":
            return self.low * (self.high / self.low) ** unit
        value = self.low + (self.high - self.low) * unit
        return round(value) if self.kind == "int" else value


@dataclass
class Model:
    """A simulator with its summaries and its box, which counts what it is asked for."""

    name: str
    box: dict[str, Side]
    summarise: Summarise
    budget: int
    runs: int = 0
    seconds: float = 0.0

    def params(self, point: Any) -> dict[str, float]:
        pairs = zip(self.box.items(), point, strict=True)
        return {name: side.value(float(unit)) for (name, side), unit in pairs}

    def simulate(self, point: Any, n: int, rng: np.random.Generator) -> FloatArray:
        start = time.process_time()
        summaries = self.summarise(self.params(point), n, rng)
        self.runs += n
        self.seconds += time.process_time() - start
        return summaries


class Data(NamedTuple):
    observed: FloatArray
    truth: FloatArray | None


class Task(NamedTuple):
    model: Model
    draw: Callable[[np.random.Generator], Data]


def _queue(params: Mapping[str, float], n: int, rng: np.random.Generator) -> FloatArray:
    """The logarithm spares the peers a long tail, and changes no KS statistic."""
    return np.log(MM1Queue()(params, n, rng))[:, None]


@cache
def _summaries() -> Any:
    return resolve_extractor("summaries", shape=(_MARKET_SECONDS - 1,))


def _market(params: Mapping[str, float], n: int, rng: np.random.Generator) -> FloatArray:
    returns = Market()({**params, "length_seconds": _MARKET_SECONDS}, n, rng)
    named = dict(zip(_summaries().feature_names, _summaries()(returns).T, strict=True))
    scales = (
        "standard_deviation",
        "mean_absolute_deviation",
        "volatility_10_steps",
        "volatility_60_steps",
    )
    return np.column_stack(
        [
            *(np.log(named[name] + _SMALLEST_SCALE) for name in scales),
            np.log1p(named["kurtosis"]),
            named["zero_share"],
            named["autocorrelation_1"],
            named["volatility_clustering_1"],
        ]
    )


QUEUE = Model(
    "queue",
    {"arrival_rate": Side(0.1, 2.1), "service_rate": Side(0.1, 2.1)},
    _queue,
    budget=100_000,
)
MARKET = Model(
    "market",
    {
        "num_value": Side(10, 100, "int"),
        "num_noise": Side(20, 500, "int"),
        "lambda_a": Side(1e-12, 1e-10, "log"),
    },
    _market,
    budget=50_000,
)


def _papers_queue(rng: np.random.Generator) -> Data:
    truth = np.array([0.2, 0.45])  # rates 0.5 and 1
    return Data(QUEUE.simulate(truth, OBSERVED_RUNS, rng), truth)


def _any_market(rng: np.random.Generator) -> Data:
    """A truth drawn from the prior is the case in which a posterior's 95% should be exact."""
    truth = rng.random(len(MARKET.box))
    return Data(MARKET.simulate(truth, OBSERVED_RUNS, rng), truth)


def _two_speed_queue(rng: np.random.Generator) -> Data:
    slow, fast = (
        _queue({"arrival_rate": 0.5, "service_rate": rate}, OBSERVED_RUNS, rng)
        for rate in (0.75, 1.5)
    )
    return Data(np.where(rng.random(slow.shape) < 0.5, slow, fast), None)


def _faster_maker(rng: np.random.Generator) -> Data:
    params = {**MARKET.params(rng.random(len(MARKET.box))), "maker_seconds": 5}
    return Data(_market(params, OBSERVED_RUNS, rng), None)


TASKS = {
    "queue": Task(QUEUE, _papers_queue),
    "market": Task(MARKET, _any_market),
    "wrong_queue": Task(QUEUE, _two_speed_queue),
    "wrong_market": Task(MARKET, _faster_maker),
}


def data_of(task: str, repeat: int) -> Data:
    return TASKS[task].draw(stream(repeat, "observed", task))
