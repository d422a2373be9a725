"""GARCH(1,1) returns with Student-t shocks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from featcal.core.checks import FloatArray, check_count
from featcal.simulators.batches import fill_runs, new_runs
from featcal.simulators.builtin import BuiltIn, number
from featcal.simulators.hot_loop import hot_loop
from featcal.simulators.protocol import Params
from featcal.simulators.sampling import Source, gamma, normal

MAX_STEPS = 10_000_000
_SECONDS_A_DAY = 86_400.0


@hot_loop
def _fill_returns(
    source: Source,
    returns: FloatArray,
    burn_in: int,
    mean: float,
    volatility: float,
    persistence: float,
    reaction: float,
    nu: float,
) -> None:
    for run in range(len(returns)):
        variance = 1.0  # in units of the long-run variance
        for day in range(-burn_in, returns.shape[1]):
            shock = normal(source) * math.sqrt((nu / 2 - 1) / gamma(source, nu / 2))
            if day >= 0:
                returns[run, day] = mean + volatility * math.sqrt(variance) * shock
            growth = reaction * shock * shock + (1 - reaction)
            variance = (1 - persistence) + persistence * growth * variance


@dataclass(frozen=True, kw_only=True)
class Garch(BuiltIn):
    """GARCH(1,1) daily log returns, with Student-t shocks of `nu` degrees and variance 1.

    The parameters are `mean`, `volatility`, `persistence`, `reaction` and `nu`, chosen so that any
    box of them is a valid model. In the usual notation, alpha = persistence x reaction, beta =
    persistence - alpha, and omega = volatility^2 x (1 - persistence). The runs are `(n, length)`.

    Args:
        length: The days in a run.
        burn_in: The days before those, which start at the long-run variance.

    References:
        Bollerslev (1987), "A Conditionally Heteroskedastic Time Series Model for Speculative Prices
        and Rates of Return", The Review of Economics and Statistics 69,
        <https://doi.org/10.2307/1925546>.
    """

    length: int = 250
    burn_in: int = 500

    defaults: ClassVar[Mapping[str, float]] = MappingProxyType(
        {"mean": 0.0, "volatility": 0.01, "persistence": 0.97, "reaction": 0.1, "nu": 7.0}
    )

    def __post_init__(self) -> None:
        for name, minimum in (("length", 1), ("burn_in", 0)):
            steps = check_count(getattr(self, name), name, minimum, MAX_STEPS)
            object.__setattr__(self, name, steps)

    def _simulate(self, values: Params, n: int, rng: np.random.Generator) -> FloatArray:
        model = (
            number(values, "mean"),
            number(values, "volatility", minimum=0),
            number(values, "persistence", minimum=0, maximum=1),
            number(values, "reaction", minimum=0, maximum=1),
            number(values, "nu", above=2),
        )
        runs, steps = new_runs(n, (self.length,)), self.burn_in + self.length
        return fill_runs(runs, rng, steps, _fill_returns, self.burn_in, *model)

    def realism_settings(self, params: Params | None = None) -> dict[str, Any]:
        """How to read the output as a price series.

        Args:
            params: They make no difference.

        Returns:
            Arguments of `RealismSettings`.
        """
        return {"series": "log_returns", "step_seconds": _SECONDS_A_DAY}
