"""Cheap tasks with one precise observed run, on which the level is measured after closing in.

The later rounds depend on the observed run, so here the level rests on measurement, not on proof.
"""

from dataclasses import replace

import numpy as np
from infer_tasks import Params, Rng, Task
from precise_tasks import PRECISE

from featcal import Space
from featcal.core.checks import FloatArray

_BUDGET = 8000
_TIMES = np.linspace(0, 1, 12)


def decay_counts(params: Params, n: int, rng: Rng) -> FloatArray:
    expected = params["start"] * np.exp(-params["rate"] * _TIMES)
    return rng.poisson(expected, (n, len(_TIMES))).astype(float)


def heavy_line(params: Params, n: int, rng: Rng) -> FloatArray:
    line = params["intercept"] + params["slope"] * _TIMES
    return line + 0.01 * rng.standard_t(3, (n, len(_TIMES)))


LEVEL = {
    "level_logistic": replace(PRECISE["logistic_1"], budget=_BUDGET),
    "level_counts": Task(
        decay_counts, Space({"start": (1e3, 1e6, "log"), "rate": (0.5, 5)}), _BUDGET
    ),
    "level_heavy_tails": Task(
        heavy_line, Space({"intercept": (-10, 10), "slope": (-10, 10)}), _BUDGET
    ),
}
