"""The level sets of a log likelihood: its peak, its islands, their ends, and each profile.

The profile of parameter j is l_j(v) = max {l(theta): theta_j = v}. It is given by its *root*,
sqrt(2 (max l - l_j(v))): for a regular model, the distance from the peak in standard errors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.space.cloud import Accepts, above, level_set
from featcal.space.piece import root_of, separate
from featcal.space.search import Extreme, Objective, Search

_MOST_ISLANDS = 16
_LEAST_GAP = 0.02  # of the set's extent, between two islands
_PLACES_A_SIDE = 5  # a root is nearly a straight line
_CURVE_PLACES = 41
_LINE_PLACES = 101  # finer than the least gap


class Island(NamedTuple):
    """`scale` is the root of the covariance of its `cloud`, which is in a random order."""

    peak: FloatArray
    cloud: FloatArray
    scale: FloatArray


@dataclass(frozen=True)
class Profile:
    places: FloatArray
    roots: FloatArray


class LevelSet:
    """The points whose root is at most `edge`, found from a `cloud` that may be far wider."""

    def __init__(self, search: Search, cloud: FloatArray, edge: float) -> None:
        self.search, self.edge, domain = search, edge, search.domain
        rng, log_likelihood = stream(0, "level set"), search.log_likelihood
        peaks = search.peaks(cloud)
        self.top = float(log_likelihood(peaks[:1])[0])
        for _ in range(3):  # a closer look may find a higher peak, and so a smaller set
            floor = self.top - edge**2 / 2
            peaks = domain.unsnapped(peaks[log_likelihood(peaks) >= floor], rng)
            cloud = level_set(log_likelihood, floor, cloud, peaks, domain.accepts, rng)
            self.islands = self._islands(cloud, above(log_likelihood, floor, domain.accepts))
            peaks = np.array([island.peak for island in self.islands])
            before, self.top = self.top, max(self.top, float(log_likelihood(peaks[:1])[0]))
            if self.top < before + 0.5:
                break
        self.best, self.cloud = peaks[0], cloud
        self._known = [np.vstack([island.peak, island.cloud]) for island in self.islands]

    def roots(self, points: FloatArray) -> FloatArray:
        return np.sqrt(2 * np.maximum(self.top - self.search.log_likelihood(points), 0))

    def extreme(self, objective: Objective, root: float) -> tuple[Extreme, Island]:
        """The furthest over all islands. Each search starts from the furthest point known."""
        found = []
        for place, island in enumerate(self.islands):
            known = self.search.domain.lattice.snap(self._known[place])
            if not len(known := known[self.roots(known) <= root]):
                continue
            spread = objective(island.cloud[:64]).std() + 1e-300

            def scaled(points: FloatArray, spread: float = spread) -> FloatArray:
                return objective(points) / spread

            start, floor = known[objective(known).argmax()], self.top - root**2 / 2
            found.append((self.search.extreme(scaled, start, island.scale, floor), island))
            self._known[place] = np.vstack([self._known[place], found[-1][0].point])
        return max(found, key=lambda pair: objective(pair[0].point[None])[0])

    def end(self, column: int, sign: int, root: float) -> tuple[Extreme, Island]:
        return self.extreme(lambda points: sign * points[:, column], root)

    def point_at(
        self, column: int, place: float, islands: list[Island] | None = None
    ) -> FloatArray:
        """The highest point with that value. It breaks a constraint only if all near it do."""
        domain, found = self.search.domain, []
        for island in islands or self.islands:
            covariance = island.scale @ island.scale[column]
            slope = np.where(domain.is_listed | domain.is_listed[column], 0, covariance)
            starts = np.vstack([island.peak, island.cloud[:128]])
            starts = starts + np.outer(place - starts[:, column], slope / covariance[column])
            starts[:, column] = place
            starts = domain.lattice.snap(starts)
            start = starts[
                np.lexsort([self.search.log_likelihood(starts), domain.accepts(starts)])[-1]
            ]
            found.append(self.search.peak(start, island.scale, column))
        return found[int(self.search.log_likelihood(np.array(found)).argmax())]

    def profile(self, column: int, ends: list[float]) -> Profile:
        """Through the places of its `ends`, and on to where it is far below them."""
        lattice, parts = self.search.domain.lattice, []
        if count := lattice.levels[column]:
            places = (np.arange(count) + 0.5) / count
            points = np.array([self.point_at(column, place) for place in places])
            is_allowed = self.search.domain.accepts(points)
            return Profile(places, np.where(is_allowed, self.roots(points), np.inf))
        for island in self.islands:
            peak, step = island.peak[column], lattice.spacing(island.peak)[column]
            low, high = (f(island.cloud[:, column]) for f in (np.min, np.max))
            near = [end for end in ends if abs(end - peak) <= 2 * (high - low) + step]
            sides = min([low, *near]) - peak, max([high, *near]) - peak
            shares = np.append(np.linspace(0, 1, _PLACES_A_SIDE), [1.4, 2])
            wanted = [*(peak + np.outer(sides, shares).ravel()), peak - step, peak + step, *near]
            places = np.unique([lattice.snap_along(column, place) for place in wanted])
            points = np.array([self.point_at(column, place, [island]) for place in places])
            kept = self.search.domain.accepts(points) | np.isin(places, [peak, *near])
            parts.append((places[kept], self.roots(points[kept])))
        lines = (np.linspace(places[0], places[-1], _CURVE_PLACES) for places, _ in parts)
        places = np.concatenate([*lines, *(places for places, _ in parts)])
        places = np.unique([lattice.snap_along(column, place) for place in places])
        roots = [np.interp(places, *part, left=np.inf, right=np.inf) for part in parts]
        return Profile(places, np.min(roots, axis=0))

    def _islands(self, cloud: FloatArray, inside: Accepts) -> list[Island]:
        """The highest first. Another listed value is another island."""
        domain, islands = self.search.domain, []
        listed = domain.lattice.snap(cloud)[:, domain.is_listed]
        labels = np.unique(listed, axis=0, return_inverse=True)[1].ravel()
        for label in range(labels.max() + 1):
            own = cloud[labels == label]
            for rows in separate(own, _LEAST_GAP, _MOST_ISLANDS, inside):
                points = own[np.sort(rows)]
                # A few points do not show a shape, and borrow a little of the whole set's.
                is_few = len(points) <= 3 * points.shape[1]
                scale = root_of(points) + 0.01 * is_few * root_of(cloud)
                start = points[self.search.log_likelihood(points).argmax()]
                islands.append(Island(start, points, scale))
        islands.sort(key=lambda island: -self.search.log_likelihood(island.peak[None])[0])
        islands = [
            island._replace(peak=self.search.peak(island.peak, island.scale))
            for island in islands[:_MOST_ISLANDS]
        ]
        islands.sort(key=lambda island: -self.search.log_likelihood(island.peak[None])[0])
        return self._joined(islands, inside)

    def _joined(self, islands: list[Island], inside: Accepts) -> list[Island]:
        """A gap in a cloud may be chance: two are one if the line between their peaks is inside."""
        is_listed, kept = self.search.domain.is_listed, list[Island]()
        for island in islands:
            for at, other in enumerate(kept):
                is_alike = np.array_equal(island.peak[is_listed], other.peak[is_listed])
                if is_alike and inside(np.linspace(island.peak, other.peak, _LINE_PLACES)).all():
                    cloud = stream(0, "islands").permutation(np.vstack([other.cloud, island.cloud]))
                    is_larger = len(island.cloud) > len(other.cloud)
                    kept[at] = Island(other.peak, cloud, (island if is_larger else other).scale)
                    break
            else:
                kept.append(island)
        return kept
