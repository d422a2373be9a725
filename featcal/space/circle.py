"""Periodic parameters. The unit cube cuts each circle open, and that seam is kept from the set.

Then every search, fit and range is that of a real parameter, and only its values wrap.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.space.cloud import CLOUD, Accepts, LogLikelihood
from featcal.space.dimension import Dimension
from featcal.space.domain import Domain
from featcal.space.region import Region, whole_of
from featcal.space.space import Space

_LEAST_GAP = 0.05  # of the circle: a set that leaves less goes all the way round
_WIDEST_BY_CHANCE = 0.2
# A seam stays while it is this share of its gap from the set, and no gap is clearly wider.
_CLEARANCE, _NEARLY_AS_WIDE = 1 / 8, 0.8
_HALVINGS = 4  # of a cloud, down to a few dozen points


def widest_gap(places: FloatArray) -> tuple[float, float]:
    """The middle and the width of the longest arc without a place."""
    places = np.sort(places)
    gaps = np.diff(places, append=places[0] + 1)
    at = gaps.argmax()
    return float((places[at] + gaps[at] / 2) % 1), float(gaps[at])


def better_seam(places: FloatArray) -> float:
    """The place for the seam; 0 if it may stay, or if there is no gap to put it in."""
    middle, width = widest_gap(places)
    own, clearance = 1 - np.ptp(places), min(places.min(), 1 - places.max())
    stays = own >= _NEARLY_AS_WIDE * width and clearance >= _CLEARANCE * own
    return 0.0 if stays or width < _LEAST_GAP else middle


def facing(dimension: Dimension, values: Any) -> Dimension:
    """With its seam, if it has one, away from the values."""
    if not (dimension.is_periodic and len(values)):
        return dimension
    return dimension.turned(better_seam(dimension.to_unit(values)))


def wide_circles(space: Space, points: FloatArray) -> list[int]:
    """The periodic axes over which the points span more than half a turn."""
    return np.flatnonzero(space.is_periodic & (np.ptp(points, axis=0) > 0.5)).tolist()


def goes_round(kept: FloatArray, tested: FloatArray) -> bool:
    """Whether the gap that the kept places leave may be one between tests, or mere chance."""
    gap = widest_gap(kept)[1]
    chance = min(math.log(100 * len(kept)) / len(kept), _WIDEST_BY_CHANCE)
    return gap <= max(_LEAST_GAP, chance, min(1.5 * widest_gap(tested)[1], 0.5))


@dataclass(frozen=True)
class Turn:
    """A move of the seams to the places `shift`. It is false if none moves."""

    shift: FloatArray

    @classmethod
    def away_from(
        cls, space: Space, cloud: FloatArray, log_likelihood: LogLikelihood | None = None
    ) -> "Turn":
        """From the cloud; or where that goes all the way round, from its highest points."""
        shift = np.zeros(len(space.names))
        for column in np.flatnonzero(space.is_periodic) if len(cloud) else ():
            places = cloud[:, column]
            if log_likelihood is not None:
                places = _first_with_a_gap(places[np.argsort(-log_likelihood(cloud))])
            shift[column] = better_seam(places) if len(places) else 0
        return cls(shift)

    def __bool__(self) -> bool:
        return bool(self.shift.any())

    def __call__(self, points: FloatArray) -> FloatArray:
        """The same values' points afterwards."""
        return np.where(self.shift != 0, (points - self.shift) % 1, points)

    def runs(self, runs: Any) -> Any:
        """Of scattered runs: their points, and those at which the simulator failed."""
        return replace(runs, points=self(runs.points), failed=self(runs.failed))

    def region(self, region: Region, domain: Domain, rng: np.random.Generator) -> Region:
        """Areas that met at the old seam become one. `domain` is that afterwards."""
        clouds, back = [self(area.cloud[:CLOUD]) for area in region.areas], Turn(-self.shift)
        if not len(region.pieces[0].balls):
            return Region((whole_of(region.pieces[0], clouds[0], domain),))

        def turned(accepts: Accepts) -> Accepts:
            return lambda points: accepts(back(points))

        tests = [turned(area.accepts) for area in region.areas]
        return Region.around(clouds, tests, [False] * len(clouds), domain, rng)


def _first_with_a_gap(places: FloatArray) -> FloatArray:
    for some in (places[: len(places) >> halvings] for halvings in range(_HALVINGS)):
        # So many places, spread evenly, leave no gap of more than about 12 / their number.
        if len(some) and widest_gap(some)[1] > max(2 * _LEAST_GAP, 12 / len(some)):
            return some
    return places[:0]
