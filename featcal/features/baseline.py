"""The ridge regression that a network must beat on held-out runs."""

import numpy as np

from featcal.core.checks import FloatArray

CLEARLY_BETTER = 0.02  # in log mean squared error, on average over the parameters
_PENALTIES = 10.0 ** np.arange(-6, 1)


def ridge_baseline(
    inputs: FloatArray, targets: FloatArray, held_out: int
) -> tuple[FloatArray, FloatArray]:
    """Its slopes, with the intercept last, and its predictions for the first `held_out` runs.

    Each target has the penalty that does best on those.
    """
    centre, level = inputs[held_out:].mean(axis=0), targets[held_out:].mean(axis=0)
    inputs, targets = inputs - centre, targets - level
    rows = inputs[held_out:]
    sizes, axes = np.linalg.eigh(rows.T @ rows)
    shrinkage = 1 / (sizes + len(rows) * _PENALTIES[:, None])
    tried = (axes * shrinkage[:, None]) @ (axes.T @ (rows.T @ targets[held_out:]))
    best = ((inputs[:held_out] @ tried - targets[:held_out]) ** 2).mean(axis=1).argmin(axis=0)
    slopes = tried[best, :, np.arange(len(best))].T
    return np.vstack([slopes, level - centre @ slopes]), level + inputs[:held_out] @ slopes


def relative_errors(predicted: FloatArray, targets: FloatArray) -> FloatArray:
    """The mean squared errors on the first runs, as shares of the targets' variances."""
    squares = (predicted - targets[: predicted.shape[-2]]) ** 2
    return squares.mean(axis=-2) / np.maximum(targets.var(axis=0), 1e-12)


def is_clearly_better(errors: FloatArray, baseline: FloatArray) -> bool:
    return bool(np.log((baseline + 1e-12) / (errors + 1e-12)).mean() > CLEARLY_BETTER)
