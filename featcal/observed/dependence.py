"""Signs that runs are not independent, which the guarantee assumes, and what that costs."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from featcal.core.aliases import RunsLike
from featcal.core.checks import FloatArray
from featcal.core.runs import Runs, UnevenRuns, gather
from featcal.core.runs.uneven import are_finite
from featcal.core.streams import stream

_FALSE_ALARM_RATE = 0.01
_SHUFFLES = 999
_FEWEST_RUNS = 8
_MOST_RUNS = 5000
_MOST_CHANNELS = 8
_MOST_CORRELATION = 0.98
# One day cannot show how days differ, so it counts as this share of the level's variance.
_UNSEEN_DAY_SHARE = 0.75


def dependence_warning(runs: RunsLike) -> str | None:
    """Look for signs that runs are not independent: repeats, or neighbours that are alike.

    The second is a permutation test, so it fires for at most 1% of independent samples.

    Args:
        runs: The runs, in their order.

    Returns:
        A warning, or None if there is no such sign.
    """
    values = gather(runs).runs
    is_empty = isinstance(values, np.ndarray) and (values.ndim == 0 or values.size == 0)
    if is_empty or not are_finite(values):
        return None
    return repeated_runs(values) or _correlated_neighbours(values[:_MOST_RUNS])


def neighbour_correlations(features: FloatArray) -> FloatArray:
    """Each column's rank correlation between one row and the next."""
    return _neighbour_correlations(np.array([_rank_scores(column) for column in features.T]))


def variance_inflation(features: FloatArray, days: np.ndarray) -> FloatArray:
    """For each feature, how many windows say as much of its distribution as an independent one.

    It is the variance of the share of windows below the median, over that with independent ones:
    the larger of what the likeness of neighbours implies, and what that of a day's windows does.

    Args:
        features: A row for each window, in order of time.
        days: Each window's day.

    Returns:
        A factor of at least 1 for each column.
    """
    scores = np.array([_rank_scores(column) for column in features.T])
    return np.maximum(_from_neighbours(scores), _from_days(scores, days))


def _from_neighbours(scores: FloatArray) -> FloatArray:
    """Each feature is a noisy view of a level that fades as slowly as the most persistent one."""
    count, measured = scores.shape[1], _neighbour_correlations(scores)
    # Centring biases the correlation of a short series down.
    unbiased = np.clip(measured + (1 + 3 * measured) / count, 0, 1) * scores.any(axis=1)
    first = np.minimum(2 * np.sin(np.pi * unbiased / 6), _MOST_CORRELATION)  # Pearson's, of ranks'
    lags = np.arange(1, min(count, _MOST_RUNS))
    return 1 + 2 * _of_signs(np.outer(first, first.max() ** (lags - 1))) @ (1 - lags / count)


def _from_days(scores: FloatArray, days: np.ndarray) -> FloatArray:
    """Kish's design effect. Days differ in one level: the features' first principal component."""
    level = np.linalg.svd(scores, full_matrices=False)[2][0]
    _, day, sizes = np.unique(days, return_inverse=True, return_counts=True)
    within = np.sum((level - (np.bincount(day, level) / sizes)[day]) ** 2)
    between = max(0.0, 1 - within * (len(day) - 1) / max(len(day) - len(sizes), 1))
    share = (_UNSEEN_DAY_SHARE + (len(sizes) - 1) * between) / len(sizes)
    return 1 + (sizes @ sizes / len(day) - 1) * _of_signs(share * (scores @ level) ** 2)


def _of_signs(correlation: FloatArray) -> FloatArray:
    """The correlation of two normals' signs."""
    return 2 / np.pi * np.arcsin(np.minimum(correlation, 1))


def repeated_runs(runs: Runs) -> str | None:
    if isinstance(runs, np.ndarray) and runs[0].size < 8:
        return None
    each: Any = runs
    if isinstance(runs, UnevenRuns):
        each = map(np.concatenate, zip(*map(runs.series, range(len(runs.values))), strict=True))
    first_seen: dict[bytes, int] = {}
    copies = []
    for index, run in enumerate(each):
        original = first_seen.setdefault(hashlib.sha1(run.tobytes()).digest(), index)
        # Flat runs and short runs of counts do coincide in independent samples.
        if original != index and (
            len(np.unique(run)) >= 8 or np.sum(np.diff(run.ravel()) != 0) >= 30
        ):
            copies.append((original, index))
    if not copies:
        return None
    original, copy = copies[0]
    return (
        f"{len(copies):,} of the {len(runs):,} observed runs repeat an earlier run exactly "
        f"(run {copy + 1} equals run {original + 1}). The guarantee assumes independent runs: "
        "check that no file or row was included twice."
    )


def _correlated_neighbours(runs: Runs) -> str | None:
    if len(runs) < _FEWEST_RUNS:
        return None
    scores = {name: _rank_scores(values) for name, values in _summaries(runs).items()}
    ranks = np.array(list(scores.values()))
    correlations = _neighbour_correlations(ranks)
    worst = int(np.argmax(np.abs(correlations)))
    strength = abs(correlations[worst]) - 1e-12
    if strength <= 0:
        return None
    rng = stream(0, "dependence")
    as_strong = 1
    for _ in range(_SHUFFLES):
        shuffled = ranks[:, rng.permutation(len(runs))]
        as_strong += np.abs(_neighbour_correlations(shuffled)).max() >= strength
        if as_strong > _FALSE_ALARM_RATE * (_SHUFFLES + 1):
            return None
    return (
        f"Neighbouring observed runs are correlated: the rank correlation of their "
        f"{list(scores)[worst]} is {correlations[worst]:.2f}. The guarantee assumes independent "
        "runs, so the true parameters may be rejected more often than alpha. Use runs that lie "
        "further apart (observed.every=2 keeps every second one). If the runs were only sorted, "
        "ignore this."
    )


def _summaries(runs: Runs) -> dict[str, FloatArray]:
    summaries = {}
    if isinstance(runs, UnevenRuns):
        summaries["lengths"] = runs.lengths.sum(axis=1)
        means = (runs.totals(runs.values) / np.maximum(runs.lengths, 1)).T[:_MOST_CHANNELS]
        for at, each in enumerate(means, 1):
            summaries["means" + f" in output {at}" * (len(means) > 1)] = each
        return summaries
    if runs[0].size == 1:
        return {"values": runs.ravel()}
    channels = runs.reshape(len(runs), -1, runs.shape[-1]).swapaxes(0, 1)[:_MOST_CHANNELS]
    for at, series in enumerate(channels, 1):
        suffix = f" in channel {at}" * (len(channels) > 1)
        summaries[f"means{suffix}"] = series.mean(axis=1)
        if series.shape[1] > 1:
            summaries[f"volatility{suffix}"] = np.abs(np.diff(series)).mean(axis=1)
    return summaries


def _rank_scores(values: FloatArray) -> FloatArray:
    """Mid-ranks, centred and of unit length; zeros if all values tie."""
    _, group, sizes = np.unique(values, return_inverse=True, return_counts=True)
    centred = (np.cumsum(sizes) - sizes / 2)[group] - len(values) / 2
    return centred / (np.linalg.norm(centred) or 1.0)


def _neighbour_correlations(scores: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->i", scores[:, 1:], scores[:, :-1])
