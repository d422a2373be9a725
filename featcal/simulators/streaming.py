"""Runs in batches of bounded size, so that no job holds all of a candidate's output."""

import math
from collections.abc import Iterator

import numpy as np

from featcal.core.checks import FloatArray
from featcal.simulators.protocol import Params, Shape, Simulator, checked_runs, simulate
from featcal.simulators.recorded import RecordedRuns

_VALUES_A_BATCH = 2**21


def batch_size(shape: Shape) -> int:
    """Depends on the runs' shape alone, so that workers and memory change no stream."""
    return max(1, _VALUES_A_BATCH // math.prod(shape))


def run_batches(
    simulator: Simulator,
    params: Params,
    n: int,
    rng: np.random.Generator,
    shape: Shape | None,
    size: int,
) -> Iterator[FloatArray]:
    """`n` checked runs, `size` at a time. Recorded runs may be fewer."""
    if isinstance(simulator, RecordedRuns):
        for runs in simulator.batches(params, n):
            yield checked_runs(runs, len(runs), shape)
        return
    for start in range(0, n, size):
        yield simulate(simulator, params, min(size, n - start), rng, shape)
