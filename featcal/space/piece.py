"""The shape of a cloud of points in the unit cube, and its separate parts.

A piece is an ellipsoid, cut down to balls round a cloud of points so that it follows a bent ridge
(Buchner, 2016, "A statistical test for Nested Sampling algorithms").
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from featcal.core.checks import FloatArray
from featcal.space.constraints import Mask
from featcal.space.unit_cube import in_cube

UNIFORM_SD = 12**-0.5

_MOST_BALLS = 128
_MARGIN = 1.1  # on the furthest point of a cloud, since a new point may lie a little further
_BALL_MARGIN = 1.3  # likewise, on the gaps within it
_VOLUME_DRAWS = 4000


@dataclass(frozen=True)
class Piece:
    """Points within `radius` of the `centre`, and within `reach` of one of the `balls`.

    All three are in `standard` coordinates. Without balls it is the whole box.
    """

    centre: FloatArray
    whitening: FloatArray
    balls: FloatArray
    radius: float = math.inf
    reach: float = math.inf

    @classmethod
    def box(cls, width: int) -> "Piece":
        return cls(np.full(width, 0.5), np.eye(width) / UNIFORM_SD, np.empty((0, width)))

    @classmethod
    def around(cls, cloud: FloatArray, is_listed: Mask) -> "Piece":
        """Listed values have no order, so their axes are not mixed with the others."""
        centre, whitening = cloud.mean(axis=0), np.diag(is_listed / UNIFORM_SD)
        whitening[np.ix_(~is_listed, ~is_listed)] = np.linalg.inv(root_of(cloud[:, ~is_listed]))
        standard = (cloud - centre) @ whitening
        rows, gap = far_apart(standard, min(_MOST_BALLS, 1 + len(cloud) // 4))
        radius = _MARGIN * np.linalg.norm(standard, axis=1).max() + 1e-6
        return cls(centre, whitening, standard[rows], float(radius), _BALL_MARGIN * gap + 1e-6)

    def standard(self, points: FloatArray) -> FloatArray:
        return (points - self.centre) @ self.whitening

    def depth(self, points: FloatArray) -> FloatArray:
        """At most 1 inside the piece, and growing with the distance beyond it."""
        if not len(self.balls):
            return np.zeros(len(points))
        standard = self.standard(points)
        beyond = np.sqrt(cdist(standard, self.balls, "sqeuclidean").min(axis=1)) - self.reach
        # Beside a thin ridge, a few of its thicknesses are as far out as its whole length would be.
        by_balls = 1 + beyond / min(self.radius, 4 * self.reach)
        return np.maximum(np.linalg.norm(standard, axis=1) / self.radius, by_balls)

    def grown(self, factor: float) -> "Piece":
        """It keeps its own balls too, since a bent ridge that is blown up moves off itself."""
        balls = np.vstack([self.balls, factor * self.balls])
        return replace(self, balls=balls, radius=factor * self.radius, reach=factor * self.reach)

    def share(self, rng: np.random.Generator) -> float:
        """Of the box, by drawing from the box or from the ellipsoid, whichever is smaller."""
        width = len(self.centre)
        log_volume = width * math.log(math.sqrt(math.pi) * self.radius) - math.lgamma(width / 2 + 1)
        log_volume -= np.linalg.slogdet(self.whitening)[1]
        points = rng.random((_VOLUME_DRAWS, width))
        if log_volume < 0:
            ways = rng.standard_normal(points.shape)
            ways *= points[:, :1] ** (1 / width) / np.linalg.norm(ways, axis=1, keepdims=True)
            points = self.centre + self.radius * ways @ np.linalg.inv(self.whitening)
        hits = np.count_nonzero(in_cube(points) & (self.depth(points) <= 1))
        return math.exp(min(log_volume, 0)) * max(int(hits), 1) / _VOLUME_DRAWS


def depth(pieces: tuple[Piece, ...], points: FloatArray) -> FloatArray:
    return np.min([piece.depth(points) for piece in pieces], axis=0)


def root_of(cloud: FloatArray) -> FloatArray:
    """The symmetric square root of its covariance, which stays accurate for a very thin cloud."""
    centred = (cloud - cloud.mean(axis=0)) / math.sqrt(len(cloud))
    padded = np.vstack([centred, 1e-13 * np.eye(cloud.shape[1])])
    _, sizes, axes = np.linalg.svd(padded, full_matrices=False)
    return axes.T * sizes @ axes


def far_apart(points: FloatArray, count: int) -> tuple[list[int], float]:
    """The first row, then each as far as can be from those before it; and the widest gap left."""
    rows, squares = [0], ((points - points[0]) ** 2).sum(axis=1)
    while len(rows) < count and squares.max() > 0:
        rows.append(int(squares.argmax()))
        squares = np.minimum(squares, ((points - points[rows[-1]]) ** 2).sum(axis=1))
    return rows, math.sqrt(squares.max())


def separate(
    cloud: FloatArray, least_gap: float, most: int, accepts: Callable[[FloatArray], Mask]
) -> list[np.ndarray]:
    """The rows of at most `most` parts, split at gaps along the cube's or the cloud's own axes.

    An axis's gaps must add up to the share `least_gap` of it, and the widest one's middle must not
    be accepted.
    """
    parts, whole = [np.arange(len(cloud))], list[np.ndarray]()
    while parts and len(parts) + len(whole) < most:
        rows = parts.pop(0)
        centred = cloud[rows] - cloud[rows].mean(axis=0)
        places = np.hstack([centred, centred @ np.linalg.eigh(centred.T @ centred)[1]])
        order = places.argsort(axis=0)
        gaps = np.diff(np.take_along_axis(places, order, axis=0), axis=0, prepend=np.nan)
        gaps = np.nan_to_num(gaps) / (np.ptp(places, axis=0) + 1e-15)
        # So many points, spread evenly, leave no gap of more than about 12 / their number.
        empty = (gaps * (gaps > 12 / len(rows))).sum(axis=0)
        at = gaps[:, (axis := empty.argmax())].argmax()
        first, second = rows[order[:at, axis]], rows[order[at:, axis]]
        if empty[axis] > least_gap:
            distances = cdist(cloud[first], cloud[second])
            one, other = np.unravel_index(distances.argmin(), distances.shape)
            if not accepts((cloud[[first[one]]] + cloud[[second[other]]]) / 2)[0]:
                parts += [first, second]
                continue
        whole.append(rows)
    return whole + parts
