"""Run the simulator once for each design point, with a random stream of the point's own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import SimulatorError
from featcal.core.progress import progress_bar
from featcal.core.quantity import Quantity
from featcal.core.streams import stream
from featcal.discrepancy.points import describe
from featcal.execution import Failure, make_executor
from featcal.simulators.protocol import as_simulator, releases_gil, simulate


def simulate_points(
    simulator: Any,
    points: Sequence[Mapping[str, Any]],
    quantity: Quantity,
    *,
    shape: tuple[int, ...],
    n_simulations: int,
    seed: int,
    workers: int | None,
    executor: Any,
    timeout: float | None,
    progress: bool,
) -> tuple[list[FloatArray], dict[int, str]]:
    """Each point's outputs, one number a run; and why the points with no outputs failed."""
    simulator = as_simulator(simulator)

    def run(params: Mapping[str, Any]) -> FloatArray:
        rng = stream(seed, "design point", params)
        runs = simulate(simulator, params, n_simulations, rng, shape=shape)
        return quantity.numbers(runs, "the simulated runs")

    outputs = [np.empty(0)] * len(points)
    failures = {}
    threads = releases_gil(simulator)
    with (
        make_executor(executor, workers=workers, timeout=timeout, threads=threads) as pool,
        progress_bar("Simulating", len(points), progress) as advance,
    ):
        for index, value in pool.map(run, points):
            if isinstance(value, Failure):
                failures[index] = value.reason
            else:
                outputs[index] = value
            advance(1)
    if len(failures) == len(points):
        first = f"At {describe(points[0])}: {failures[0]}"
        raise SimulatorError(f"The simulator failed at every design point. {first}")
    return outputs, dict(sorted(failures.items()))
