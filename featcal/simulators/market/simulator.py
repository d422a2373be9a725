"""The market as a featcal simulator."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from featcal.core.checks import FloatArray
from featcal.core.cores import available_cores
from featcal.core.errors import SimulatorError, unknown_name
from featcal.simulators.batches import new_runs
from featcal.simulators.market.book import MAX_PRICE
from featcal.simulators.market.events import Workspace, new_workspace, run_markets
from featcal.simulators.market.rules import DEFAULTS, Rules, read_rules
from featcal.simulators.protocol import Params, Shape
from featcal.simulators.sampling import new_sources

_SERIES_OF_OUTPUT = {"log_returns": "log_returns", "mid": "prices", "quotes": "quotes"}
# A batch of runs takes a few milliseconds, so its prices stay in cache and Ctrl-C is heard.
_WORK_PER_BATCH = 250_000


@dataclass(frozen=True)
class Market:
    """ABIDES's value agents, noise agents and market maker on an order book, without latency.

    `output` is "log_returns" of the mid price, (n, T - 1); "mid", (n, T); or "quotes",
    (n, 2, T): the best bid and ask, with 0 for an empty side. `defaults` lists the parameters.
    """

    output: str = "log_returns"

    defaults: ClassVar[Mapping[str, float]] = DEFAULTS
    releases_gil: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not isinstance(self.output, str) or self.output not in _SERIES_OF_OUTPUT:
            raise unknown_name("market output", self.output, _SERIES_OF_OUTPUT)

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> FloatArray:
        rules = read_rules(params)
        runs = new_runs(n, self._shape(rules.samples))
        sources = new_sources(rng, len(runs))  # one a run, so threads change nothing
        size = max(1, int(_WORK_PER_BATCH / (rules.expected_orders + rules.samples)))
        starts = list(reversed(range(0, len(runs), size)))
        threads = min(available_cores(), len(starts))

        def work() -> None:
            space = new_workspace(rules)
            try:
                while (start := _take(starts)) is not None:
                    batch = slice(start, start + size)
                    self._fill(runs[batch], space, rules, sources[batch])
            finally:
                starts.clear()  # after an error or Ctrl-C, the other threads stop too

        with ThreadPoolExecutor(max(1, threads - 1)) as pool:
            others = [pool.submit(work) for _ in range(threads - 1)]
            work()
            for other in others:
                other.result()
        return runs

    def realism_settings(self, params: Params | None = None) -> dict[str, Any]:
        """How to read the output as a price series. `params` matters if it sets `step_seconds`."""
        step = (params or {}).get("step_seconds", DEFAULTS["step_seconds"])
        return {"series": _SERIES_OF_OUTPUT[self.output], "step_seconds": float(step)}

    def _shape(self, samples: int) -> Shape:
        if self.output == "quotes":
            return (2, samples)
        return (samples,) if self.output == "mid" else (samples - 1,)

    def _fill(
        self, runs: FloatArray, space: Workspace, rules: Rules, sources: NDArray[np.void]
    ) -> None:
        if self.output == "mid":
            _simulate(space, rules, sources, runs[:, np.newaxis])
        elif self.output == "quotes":
            _simulate(space, rules, sources, runs)
            _require_positive(runs, "A quote", "0 stands for an empty side")
            runs[np.isnan(runs)] = 0
        else:
            mids = np.empty((len(runs), rules.samples))
            _simulate(space, rules, sources, mids[:, np.newaxis])
            _require_positive(mids, "The mid price", "its log return is undefined")
            logs = np.log(mids, out=mids)
            np.subtract(logs[:, 1:], logs[:, :-1], out=runs)


def _take(starts: list[int]) -> int | None:
    try:
        return starts.pop()  # atomic, unlike a test for emptiness and then a pop
    except IndexError:
        return None


def _simulate(
    space: Workspace, rules: Rules, sources: NDArray[np.void], prices: FloatArray
) -> None:
    try:
        run_markets(space, rules, sources, prices)
    except OverflowError:
        raise SimulatorError(
            f"A price in the market passed the limit of {MAX_PRICE:,} cents. "
            "Lower r_bar, fundamental_volatility or observation_variance."
        ) from None


def _require_positive(prices: FloatArray, what: str, why: str) -> None:
    lowest = np.fmin.reduce(prices, axis=None)
    if lowest <= 0:
        raise SimulatorError(
            f"{what} fell to {lowest:g} cents in a run of the market, and {why}. "
            "Raise r_bar, or use the market's output 'mid', which can hold any price."
        )
