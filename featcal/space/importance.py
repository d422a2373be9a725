"""Draws from a density on the unit cube, by adaptive importance sampling.

A mixture of Student t densities is fitted, again and again, to its own weighted draws (Cappe et
al., 2008, "Adaptive importance sampling in general mixture classes"). The weights give each mode
its right share, which no random walk would. It works on the normal scores of the cube's points, so
a density that is cut off at the box has no edge. The effective size is (sum w)^2 / sum w^2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtr, ndtri, softmax
from scipy.stats import multivariate_t

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.space.cloud import LogLikelihood
from featcal.space.piece import far_apart, root_of

_BATCH, _MOST_FITS, _MOST_BATCHES = 10_000, 30, 40
_LEAST_SHARE = 0.15  # of a batch: weights are tempered until so many count, and a fit stays broad
_DRAWS_A_KEPT = 3  # in effective size: few of those that are kept are then repeats
_MOST_COMPONENTS, _POINTS_A_COLUMN = 32, 30
_FREEDOM, _WHOLE_SHARE = 10, 0.2


@dataclass(frozen=True)
class _Mixture:
    """Over normal scores z, of (z - `centre`) / `root`. The first component spans the others."""

    centre: FloatArray
    root: FloatArray
    components: list[Any]
    shares: FloatArray

    @classmethod
    def around(cls, scores: FloatArray) -> "_Mixture":
        centre, root, (count, width) = scores.mean(axis=0), root_of(scores), scores.shape
        standard = (scores - centre) @ np.linalg.inv(root)
        most = int(np.clip(count // (_POINTS_A_COLUMN * width), 1, _MOST_COMPONENTS))
        middles = standard[far_apart(standard, most)[0]]  # so that a small mode has its own
        for _ in range(3):
            labels = cdist(standard, middles, "sqeuclidean").argmin(axis=1)
            groups = [standard[labels == label] for label in np.unique(labels)]
            middles = np.array([group.mean(axis=0) for group in groups])
        groups = [standard, *(group for group in groups if len(group) > 2 * width + 2)]
        sizes = np.array([len(group) for group in groups[1:]], dtype=float)
        shares = np.append(_WHOLE_SHARE, (1 - _WHOLE_SHARE) * sizes / max(sizes.sum(), 1))
        floor = 1e-8 * np.eye(width)
        components = [multivariate_t(g.mean(0), np.cov(g.T) + floor, _FREEDOM) for g in groups]
        return cls(centre, root, components, shares / shares.sum())

    def draw(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Normal scores, and the log density in the cube of the points that they stand for."""
        pairs = zip(self.components, rng.multinomial(_BATCH, self.shares), strict=True)
        parts = [each.rvs(count, rng).reshape(count, -1) for each, count in pairs if count]
        scores = self.centre + (standard := np.vstack(parts)) @ self.root
        logs = np.column_stack([each.logpdf(standard) for each in self.components])
        return scores, logsumexp(logs + np.log(self.shares), axis=1) + (scores**2).sum(axis=1) / 2


def importance_sample(
    log_density: LogLikelihood, cloud: FloatArray, count: int, rng: np.random.Generator
) -> tuple[FloatArray, float]:
    """`count` points in a random order, and their effective size. `cloud` reaches every mode."""

    def weighted(mixture: _Mixture) -> tuple[FloatArray, FloatArray]:
        scores, proposed = mixture.draw(rng)
        logs = np.concatenate([*map(log_density, np.array_split(ndtr(scores), 10))]) - proposed
        if not np.isfinite(logs).any():
            raise InputError("The prior gives no weight to any point near those that fit the data.")
        return scores, np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)

    mixture, before = _Mixture.around(ndtri(cloud.clip(1e-9, 1 - 1e-9))), 0.0
    for _ in range(_MOST_FITS):
        scores, logs = weighted(mixture)
        size, power = _size(logs), _tempering(logs)
        if power == 1 and size < 1.1 * before:
            break
        before, rows = size, _resampled(power * logs, _BATCH // 2, rng)
        mixture = _Mixture.around(scores[rows])

    batches, logs = list[FloatArray](), np.empty(0)
    while not batches or (_size(logs) < _DRAWS_A_KEPT * count and len(batches) < _limit(count)):
        scores, own = weighted(mixture)
        batches, logs = [*batches, scores], np.append(logs, own)
    rows = _resampled(logs, count, rng)
    return ndtr(np.vstack(batches)[rows]), min(
        _size(logs), _size(np.log(np.unique_counts(rows)[1]))
    )


def _limit(count: int) -> int:
    return _MOST_BATCHES + 10 * count // _BATCH


def _size(logs: FloatArray) -> float:
    return float(1 / (softmax(logs) ** 2).sum())


def _tempering(logs: FloatArray) -> float:
    """The highest power of the weights, up to 1, that leaves enough of them counting."""
    logs = logs[np.isfinite(logs)]
    if _size(logs) >= (least := _LEAST_SHARE * len(logs)):
        return 1.0
    return float(np.exp(brentq(lambda x: _size(np.exp(x) * logs) - least, -200, 0)))


def _resampled(logs: FloatArray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, which repeats a row only if its weight calls for that."""
    totals = softmax(logs).cumsum()
    places = (np.arange(count) + rng.random()) / count * totals[-1]
    return rng.permutation(np.searchsorted(totals, places))
