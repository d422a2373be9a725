"""pyABC's sequential Monte Carlo, with the Wasserstein distance between sets of runs."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyabc
from regions import Answer, Fit, highest_density_answer, in_box, normalised
from scipy.stats import gaussian_kde
from tasks import Model

from featcal.core.checks import FloatArray
from featcal.core.streams import stream

_POPULATION = 50
_SMOOTHED_POINTS = 4000


class _Runs(pyabc.Sumstat):
    def __call__(self, data: Mapping[str, FloatArray]) -> FloatArray:
        return data["runs"]


def prepare(model: Model, budget: int, folder: Path) -> Fit:
    logging.getLogger("ABC").setLevel(logging.ERROR)
    names = list(model.box)
    prior = pyabc.Distribution(**{name: pyabc.RV("uniform", 0, 1) for name in names})

    def fit(observed: FloatArray, seed: int) -> Answer:
        np.random.seed(seed)  # noqa: NPY002 (pyABC draws from NumPy's global state)
        rng, scale = stream(seed, "pyabc"), observed.std(axis=0)

        def simulator(params: Mapping[str, float]) -> dict[str, FloatArray]:
            point = [params[name] for name in names]
            return {"runs": model.simulate(point, len(observed), rng) / scale}

        abc = pyabc.ABCSMC(
            simulator,
            prior,
            pyabc.WassersteinDistance(p=2, sumstat=_Runs()),
            population_size=_POPULATION,
            sampler=pyabc.SingleCoreSampler(),
        )
        abc.new("sqlite://", {"runs": observed / scale})
        history = abc.run(max_total_nr_simulations=budget // len(observed))
        answer = _smoothed(*history.get_distribution(), names, rng)
        answer.notes["generations"] = history.n_populations
        return answer

    return fit


def _smoothed(
    particles: pd.DataFrame, weights: FloatArray, names: list[str], rng: np.random.Generator
) -> Answer:
    """A normal kernel of Silverman's width on each particle, as in pyABC's own plots."""
    density = gaussian_kde(particles[names].to_numpy().T, "silverman", weights)
    points = density.resample(_SMOOTHED_POINTS, rng).T
    points = points[in_box(points)]
    equal = normalised(np.zeros(len(points)))
    return highest_density_answer(
        lambda new: density.logpdf(new.T), points, equal, density.logpdf(points.T)
    )
