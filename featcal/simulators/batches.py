"""Room for a compiled simulator's runs, and the loop that fills it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray, check_count, check_memory
from featcal.simulators.protocol import Shape
from featcal.simulators.sampling import new_sources

_ALWAYS_FITS = 2**26  # bytes; asking the system takes as long as a small call
_STEPS_PER_BATCH = 2**20  # Ctrl-C is heard between batches


def new_runs(n: int, shape: Shape) -> FloatArray:
    n = check_count(n, "The number of runs", minimum=0)
    if (size := 8 * n * math.prod(shape)) > _ALWAYS_FITS:
        check_memory(size, f"{n:,} runs")
    return np.empty((n, *shape))


def fill_runs(
    runs: FloatArray, rng: np.random.Generator, steps: int, fill: Callable[..., None], *values: Any
) -> FloatArray:
    """Calls `fill(source, batch, *values)` on batches of `runs`, each of which takes `steps` steps.

    `fill` should be one kernel: threads that hand the GIL back and forth between several short
    numpy calls are slower than one thread.
    """
    source, size = new_sources(rng, 1)[0], max(1, _STEPS_PER_BATCH // steps)
    for start in range(0, len(runs), size):
        fill(source, runs[start : start + size], *values)
    return runs
