"""Tasks whose likelihood fills a good part of the box, with ample runs and with few."""

from dataclasses import replace

import numpy as np
from infer_tasks import (
    ALPHA,
    DOSE,
    G_AND_K,
    GAMMA,
    GARCH_1,
    GARCH_40,
    STUDENT,
    DataSet,
    Params,
    Rng,
    Task,
)
from scipy import stats

from featcal import Space
from featcal.core.checks import FloatArray

_MEANS_BOX = Space({f"m{index}": (-5, 5) for index in range(20)})


def means(params: Params, n: int, rng: Rng) -> FloatArray:
    return np.array([params[name] for name in _MEANS_BOX.names]) + rng.standard_normal((n, 20))


def _means_intervals(data: FloatArray) -> FloatArray:
    half = stats.norm.isf(ALPHA / 2) / np.sqrt(len(data))
    return data.mean(axis=0)[:, None] + [-half, half]


class _Means(Task):
    def data_set(self, repeat: int, rng: Rng) -> DataSet:
        """The truths keep clear of the box's sides, so that no interval is cut."""
        truth = dict(zip(self.space.names, rng.uniform(-3, 3, 20).tolist(), strict=True))
        data = self.observe(truth, rng)
        return DataSet(truth, data, data)


# To change a stream's key is to draw other data than the published figures came from.
REGULAR = {
    "student": replace(STUDENT, target=1.3, stream_key="Student t, N = 200"),
    "g_and_k": replace(G_AND_K, target=1.5, stream_key="g-and-k, N = 200"),
    "garch_40": replace(GARCH_40, target=1.5, stream_key="GARCH, 40 series of 250"),
    "garch_1": replace(GARCH_1, target=1.5, stream_key="GARCH, one series of 1,000"),
    "doses": replace(DOSE, target=1.5, stream_key="Dose and response, 60 runs at 60 doses"),
    "twenty_means": _Means(
        means, _MEANS_BOX, 500_000, count=100, target=1.3, closed_form=_means_intervals,
        stream_key="means",
    ),
}  # fmt: skip
FEW_RUNS = {
    "student_2000": replace(
        STUDENT, count=30, budget=2000, target=1.3, stream_key="Student t, N = 30"
    ),
    "student_past": replace(
        STUDENT, count=30, budget=5000, target=1.5, is_past=True,
        stream_key="The same, from past runs",
    ),
    "gamma_ridge": replace(GAMMA, target=1.35, stream_key="Gamma, N = 30, on a thin ridge"),
    "garch_constrained": replace(
        GARCH_1, space=Space(GARCH_1.space.to_json()["bounds"], None, ["alpha + beta < 1"]),
        budget=3000, stream_key="GARCH, one series, with a constraint",
    ),
}  # fmt: skip
