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
from featcal.simulators.builtin import BuiltIn
from featcal.simulators.market.book import MAX_PRICE
from featcal.simulators.market.events import new_workspace, run_markets
from featcal.simulators.market.rules import (
    DEFAULTS,
    MAX_NOISE_IN_A_RUN,
    MAX_ORDERS,
    Rules,
    read_rules,
)
from featcal.simulators.protocol import Params, Shape
from featcal.simulators.sampling import new_sources

_SERIES_OF_OUTPUT = {
    "log_returns": "log_returns",
    "ticks": "ticks",
    "mid": "prices",
    "quotes": "quotes",
}
# A batch of runs takes a few milliseconds, so its prices stay in cache and Ctrl-C is heard.
_WORK_PER_BATCH = 250_000


@dataclass(frozen=True)
class Market(BuiltIn):
    """ABIDES's value agents, noise agents and market maker on an order book, without latency.

    `defaults` lists the parameters. Those of the rules that real quotes need are off by default.

    Args:
        output: "log_returns" of the mid price, `(n, T - 1)`; its changes in "ticks", `(n, T - 1)`;
            "mid", `(n, T)`; or "quotes", `(n, 2, T)`: the best bid and ask, with 0 for an empty
            side.

    Examples:
        >>> import numpy as np
        >>> from featcal.simulators import Market
        >>> Market("quotes")({"num_noise": 500}, 3, np.random.default_rng(0)).shape
        (3, 2, 1800)

    References:
        Byrd, Hybinette and Balch (2019), "ABIDES: Towards High-Fidelity Market Simulation for AI
        Research", <https://arxiv.org/abs/1904.12066>, for the agents.

        Bai, Balch, Chen, Dervovic, Lam and Vyetrenko (2021), "Calibrating Over-Parametrized
        Simulation Models: A Framework via Eligibility Set", <https://arxiv.org/abs/2105.12893>,
        section 5, for their configuration.
    """

    output: str = "log_returns"

    defaults: ClassVar[Mapping[str, float]] = DEFAULTS

    def __post_init__(self) -> None:
        if not isinstance(self.output, str) or self.output not in _SERIES_OF_OUTPUT:
            raise unknown_name("market output", self.output, _SERIES_OF_OUTPUT)

    def _simulate(self, values: Params, n: int, rng: np.random.Generator) -> FloatArray:
        rules = read_rules(values)
        runs = new_runs(n, self._shape(rules.samples))
        sources = new_sources(rng, len(runs))  # one a run, so threads change nothing
        size = max(1, int(_WORK_PER_BATCH / (rules.expected_orders + rules.samples)))
        starts = list(range(0, len(runs), size))
        waiting = iter(starts)  # shared: under the GIL, each start goes to one thread
        threads = min(available_cores(), len(starts))

        def work() -> None:
            try:
                runner = _Runner(rules)
                for start in waiting:
                    batch = slice(start, start + size)
                    self._fill(runs[batch], runner, sources[batch])
            finally:
                starts.clear()  # after an error or Ctrl-C, the other threads stop too

        with ThreadPoolExecutor(max(1, threads - 1)) as pool:
            others = [pool.submit(work) for _ in range(threads - 1)]
            work()
            for other in others:
                other.result()
        return runs

    def realism_settings(self, params: Params | None = None) -> dict[str, Any]:
        """How to read the output as a price series.

        Args:
            params: They matter if they set `step_seconds`.

        Returns:
            Arguments of `RealismSettings`.
        """
        step = (params or {}).get("step_seconds", DEFAULTS["step_seconds"])
        return {"series": _SERIES_OF_OUTPUT[self.output], "step_seconds": float(step)}

    def _shape(self, samples: int) -> Shape:
        if self.output == "quotes":
            return (2, samples)
        return (samples,) if self.output == "mid" else (samples - 1,)

    def _fill(self, runs: FloatArray, runner: "_Runner", sources: NDArray[np.void]) -> None:
        if self.output == "mid":
            runner.fill(sources, runs[:, np.newaxis])
        elif self.output == "quotes":
            runner.fill(sources, runs)
            _require_positive(runs, "A quote", "0 stands for an empty side")
            runs[np.isnan(runs)] = 0
        else:
            mids = np.empty((len(runs), runner.rules.samples))
            runner.fill(sources, mids[:, np.newaxis])
            if self.output == "log_returns":
                _require_positive(mids, "The mid price", "its log return is undefined")
                np.log(mids, out=mids)
            np.subtract(mids[:, 1:], mids[:, :-1], out=runs)


class _Runner:
    """One thread's workspace, which grows when the clock draws a run too long for it."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._make_room(rules.length)

    def fill(self, sources: NDArray[np.void], prices: FloatArray) -> None:
        while len(sources):
            try:
                done, close = run_markets(self._space, self.rules, sources, prices, self._close)
            except OverflowError:
                raise SimulatorError(
                    f"A price in the market passed the limit of {MAX_PRICE:,} cents. "
                    "Lower r_bar, price_sd, fundamental_volatility or observation_variance."
                ) from None
            if close > self._close:
                self._make_room(close)
            sources, prices = sources[done:], prices[done:]

    def _make_room(self, close: float) -> None:
        rules, stretch = self.rules, close / self.rules.length
        if rules.num_noise * stretch > MAX_NOISE_IN_A_RUN or rules.orders_until(close) > MAX_ORDERS:
            raise SimulatorError(
                f"The clock made a run {stretch:,.0f} times as long as length_seconds, past the "
                f"limit of {MAX_ORDERS:,} orders or {MAX_NOISE_IN_A_RUN:,} noise agents. Lower "
                "activity_sd, burst_sd, drift_sd or warm_up_seconds."
            )
        self._close, self._space = close, new_workspace(rules, close)


def _require_positive(prices: FloatArray, what: str, why: str) -> None:
    lowest = np.fmin.reduce(prices, axis=None)
    if lowest <= 0:
        raise SimulatorError(
            f"{what} fell to {lowest:g} cents in a run of the market, and {why}. "
            "Raise r_bar, or use the market's output 'mid', which can hold any price."
        )
