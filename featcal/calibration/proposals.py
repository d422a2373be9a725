"""Where a search looks next. Everything here is in the unit cube, and decides nothing.

A point's score is its log distance from the data in units of the threshold, so points with a
score of at most 0 are eligible.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from featcal.calibration.space import unit_sample
from featcal.core.checks import FloatArray

Rows = NDArray[np.intp]

# Shares of a round; what is left fills the set. Until there is a set, its shares go to descent.
_EXPLORE, _DESCEND, _EXTEND = 0.2, 0.15, 0.5
_SIBLINGS = 6
_MOST_DIPS_EXAMINED = 2000


def propose(
    points: FloatArray, scores: FloatArray, count: int, rng: np.random.Generator
) -> FloatArray:
    """`count` points: some anywhere, some down towards new islands, the rest on the known set."""
    width = points.shape[1]
    if len(points) < 4 * (width + 1):
        return unit_sample(count, width, rng, "lhs")
    landscape = _Landscape(points, scores, rng)
    shares = [_EXPLORE, _DESCEND, _EXTEND, 1 - _EXPLORE - _DESCEND - _EXTEND]
    explore, descend, extend, fill = rng.multinomial(count, shares)
    if not (scores <= 0).any():
        descend, fill, extend = descend + extend, fill, 0
    anywhere = unit_sample(explore, width, rng, "lhs")
    near = [landscape.descend(descend), landscape.extend(extend), landscape.fill(fill)]
    return np.concatenate([anywhere, *near])


class _Landscape:
    def __init__(self, points: FloatArray, scores: FloatArray, rng: np.random.Generator) -> None:
        self._points, self._scores, self._rng = points, scores, rng
        self._width = points.shape[1]
        self._neighbours = 3 * self._width + 3
        self._ranked = np.argsort(scores, kind="stable")
        self._eligible = np.flatnonzero(scores <= 0)
        self._good = self._ranked[: max(len(self._eligible), 2 * self._neighbours)]
        # Parameters that the data pins down are stretched, so that near means alike.
        self._stretch = 1 / np.maximum(points[self._good].std(axis=0), 1e-9)
        self._surrogate = RBFInterpolator(
            points * self._stretch,
            scores,
            neighbors=min(len(points), 4 * self._width + 8),
            kernel="linear",
            degree=0,
            smoothing=0.05,
        )

    def fill(self, count: int) -> FloatArray:
        """Around the best points, most where they are sparse."""
        _, radius = self._nearest(self._good, self._good)
        parents = self._choose(self._good, radius, count)
        children, predicted = self._children(parents, self._good)
        return _pick(children, predicted)

    def extend(self, count: int) -> FloatArray:
        """Past each parameter's lowest and highest eligible values, so that ranges are whole.

        Steps are bold: one that goes too far is dropped after a few runs, while a timid one takes
        all the runs and shows little.
        """
        if count == 0:
            return self._points[:0]
        rng, rows = self._rng, np.arange(count)
        axis, sign = rng.integers(self._width, size=count), rng.choice([-1, 1], count)
        by_axis = np.argsort(self._points[self._eligible], axis=0)
        depth = np.minimum(rng.geometric(0.6, count), len(self._eligible)) - 1
        parents = self._eligible[by_axis[np.where(sign > 0, -1 - depth, depth), axis]]
        # Few neighbours follow a bend, and many a straight ridge.
        near, _ = self._nearest(parents, self._good, most=8 * self._neighbours)
        fewest = min(self._neighbours, near.shape[1])
        used = np.arange(near.shape[1]) < rng.integers(fewest, near.shape[1] + 1, (count, 1))
        weights = (used / used.sum(axis=1, keepdims=True))[:, :, None]
        around = self._points[near]
        around = (around - (weights * around).sum(axis=1, keepdims=True)) * np.sqrt(weights)
        # How the other parameters move with this one, for one standard deviation of it.
        along = around[rows, :, axis]
        along = along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
        ridge = along[:, None] @ around
        reach = sign[:, None, None] * np.exp(rng.uniform(np.log(0.3), np.log(5), (count, 1, 1)))
        sideways = rng.standard_normal((count, _SIBLINGS, near.shape[1])) @ around
        sideways -= ridge * (sideways[rows, :, axis] / _nonzero(ridge[rows, :, axis]))[:, :, None]
        children = self._points[parents][:, None] + reach * ridge + 0.7 * sideways
        # Most of the way to a wall that is in the way, so that a range can close in on it.
        origin = self._points[parents][:, None]
        children = np.clip(children, origin / 4, (3 + origin) / 4)
        return _pick(children, self._predict(children))

    def descend(self, count: int) -> FloatArray:
        """From each dip in the scores, since any of them may be an island of its own."""
        rejected = self._ranked[len(self._eligible) :]
        if len(rejected) == 0:
            return self.fill(count)
        # The best rejected points hug the known set, so the rest are sampled too.
        stride = -(-len(rejected) // (5 * _MOST_DIPS_EXAMINED))
        examined = np.union1d(rejected[:_MOST_DIPS_EXAMINED], rejected[::stride])
        everything = np.arange(len(self._points))
        near, radius = self._nearest(examined, everything, stretched=False)
        is_dip = self._scores[examined] <= self._scores[near].min(axis=1)
        if not is_dip.any():
            return self.fill(count)
        dips, radius = examined[is_dip], radius[is_dip]
        rank = 1 + np.argsort(np.argsort(self._scores[dips], kind="stable"))
        # A dip that was searched closely without success has a small radius, and fades.
        parents = self._choose(dips, radius / rank, count)
        return _pick(*self._children(parents, everything, stretched=False))

    def _nearest(
        self, rows: Rows, among: Rows, stretched: bool = True, most: int | None = None
    ) -> tuple[Rows, FloatArray]:
        scaled = self._points * self._stretch if stretched else self._points
        k = min(most or self._neighbours + 1, len(among))
        distance, place = KDTree(scaled[among]).query(scaled[rows], k=k)
        return among[place], distance[:, -1]

    def _choose(self, rows: Rows, weights: FloatArray, count: int) -> Rows:
        weights = weights + 1e-300
        return self._rng.choice(rows, size=count, p=weights / weights.sum())

    def _children(
        self, parents: Rows, among: Rows, stretched: bool = True
    ) -> tuple[FloatArray, FloatArray]:
        """Steps shaped like the parent's neighbourhood, so that they follow a ridge."""
        count, rng = len(parents), self._rng
        if count == 0:
            return np.empty((0, _SIBLINGS, self._width)), np.empty((0, _SIBLINGS))
        near, _ = self._nearest(parents, among, stretched)
        origin = self._points[parents][:, None]
        offsets = self._points[near] - origin
        mix = rng.standard_normal((count, _SIBLINGS, near.shape[1])) / np.sqrt(near.shape[1])
        steps = mix @ offsets
        steps += 0.15 * offsets.std(axis=1, keepdims=True) * rng.standard_normal(steps.shape)
        # Siblings share a length, or the surrogate would always prefer the most timid.
        children = origin + steps * np.exp(rng.uniform(np.log(0.4), np.log(3), (count, 1, 1)))
        children = 1 - np.abs(1 - np.abs(children) % 2)  # reflected at the box's walls
        return children, self._predict(children)

    def _predict(self, children: FloatArray) -> FloatArray:
        predicted = self._surrogate(children.reshape(-1, self._width) * self._stretch)
        return predicted.reshape(-1, _SIBLINGS)


def _nonzero(values: FloatArray) -> FloatArray:
    return np.where(values == 0, np.inf, values)


def _pick(children: FloatArray, cost: FloatArray) -> FloatArray:
    return children[np.arange(len(children)), cost.argmin(axis=1)]
