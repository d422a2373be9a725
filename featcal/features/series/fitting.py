"""From training runs to a series' `Estimator`, judged on those that were held out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.features.baseline import is_clearly_better, relative_errors, ridge_baseline
from featcal.features.input_scaling import InputScaling
from featcal.features.series.estimates import Estimator, moments
from featcal.features.series.steps import MISSING, StepScaling
from featcal.features.settings import STEPS_A_RUN, Settings

Curves = dict[str, list[float]]


def fit_series(
    settings: Settings,
    runs: list[FloatArray],
    summaries: FloatArray,
    targets: FloatArray,
    held_out: int,
    gaps: Sequence[Sequence[int]],
    progress: bool,
) -> tuple[Estimator, Curves, Curves]:
    """Also the errors on the first `held_out` of the shuffled `runs`, and the training's curves."""
    from featcal.features.neural.training import train_one_step

    scaling, rng = StepScaling.fit(runs, gaps), stream(settings.seed, "steps")
    examples, described = [], []
    for run, own, target in zip(runs, summaries, targets, strict=True):
        steps = scaling(run)
        described.append(moments(steps, own, len(run)))
        cells = rng.permutation(np.flatnonzero(steps.atoms != MISSING))[:STEPS_A_RUN]
        theta = np.tile(target.astype(np.float32), (len(cells), 1))
        examples.append([np.hstack([steps.past.T[cells], theta]), *(x[cells] for x in steps[1:])])
    n_held_out = sum(len(each[0]) for each in examples[:held_out])
    joined = tuple(map(np.concatenate, zip(*examples, strict=True)))
    del examples
    density, history = train_one_step(settings, joined, scaling.n_atoms, n_held_out, progress)

    of_moments = InputScaling.fit(table := np.array(described), np.arange(len(runs)))
    of_moments = of_moments.without_constants(table)
    slopes, first = ridge_baseline(of_moments(table), targets, held_out)
    box = np.array([targets.min(axis=0), targets.max(axis=0)])
    estimator = Estimator(scaling, of_moments, slopes, box, density)
    peaks = [estimator.climbed(scaling(x), start) for x, start in zip(runs, first, strict=False)]
    peaks = np.clip(np.array(peaks)[:, : targets.shape[1]], *box)
    # The two are weighed later, so the density need only add to the baseline.
    mixes = first + np.linspace(0, 1, 11)[:, None, None] * (peaks - first)
    errors = relative_errors(mixes, targets)
    network, baseline = errors.min(axis=0), errors[0]
    if not is_clearly_better(network, baseline):
        estimator = replace(estimator, density=None)
    return estimator, {"network": network.tolist(), "baseline": baseline.tolist()}, history
