"""GARCH(1,1) returns with Student-t shocks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from featcal.core.checks import FloatArray, check_count
from featcal.simulators.builtin import number, with_defaults
from featcal.simulators.hot_loop import hot_loop
from featcal.simulators.protocol import Params
from featcal.simulators.sampling import Source, gammas, in_batches, normals

MAX_STEPS = 10_000_000
_SECONDS_A_DAY = 86_400.0


@hot_loop
def _apply_volatility(shocks: FloatArray, alpha: float, beta: float) -> None:
    """Turns each row of unit shocks into returns with a long-run variance of 1."""
    omega = max(0.0, 1 - alpha - beta)
    for run in range(shocks.shape[0]):
        variance = 1.0
        for step in range(shocks.shape[1]):
            shock = shocks[run, step]
            shocks[run, step] = math.sqrt(variance) * shock
            variance = omega + (alpha * shock * shock + beta) * variance


@dataclass(frozen=True, kw_only=True)
class Garch:
    """Daily log returns, (n, length), after `burn_in` days that start at the long-run variance.

    The parameters are chosen so that any box of them is a valid model. In the usual notation,
    alpha = persistence x reaction, beta = persistence - alpha, and
    omega = volatility^2 x (1 - persistence). Shocks have `nu` degrees of freedom and variance 1.
    """

    length: int = 250
    burn_in: int = 500

    defaults: ClassVar[Mapping[str, float]] = MappingProxyType(
        {"mean": 0.0, "volatility": 0.01, "persistence": 0.97, "reaction": 0.1, "nu": 7.0}
    )
    releases_gil: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name, minimum in (("length", 1), ("burn_in", 0)):
            steps = check_count(getattr(self, name), name, minimum, MAX_STEPS)
            object.__setattr__(self, name, steps)

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> FloatArray:
        values = with_defaults(self.defaults, params)
        mean = number(values, "mean")
        volatility = number(values, "volatility", minimum=0)
        persistence = number(values, "persistence", minimum=0, maximum=1)
        alpha = persistence * number(values, "reaction", minimum=0, maximum=1)
        nu = number(values, "nu", above=2)
        steps = self.burn_in + self.length

        def draw(source: Source, runs: int) -> FloatArray:
            shocks = normals(source, (runs, steps))
            shocks *= np.sqrt((nu / 2 - 1) / gammas(source, nu / 2, (runs, steps)))
            _apply_volatility(shocks, alpha, persistence - alpha)
            return mean + volatility * shocks[:, self.burn_in :]

        return in_batches(draw, n, rng, shape=(self.length,), steps=steps)

    def realism_settings(self) -> dict[str, Any]:
        """How to read the output as a price series."""
        return {"series": "log_returns", "step_seconds": _SECONDS_A_DAY}
