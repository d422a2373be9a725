"""The part of the space that is still worth simulating: an area for each separate mode."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.space.cloud import CLOUD, Accepts, above, spread
from featcal.space.constraints import Mask
from featcal.space.domain import Domain
from featcal.space.piece import Piece, root_of, separate

_MOST_AREAS = 8
_LEAST_GAP = 0.6  # of the extent: nearer modes share an area, whose fit then has more runs


class Area(NamedTuple):
    """A `piece` of the region, the points in it that are worth a run, and a `cloud` of those."""

    piece: Piece
    accepts: Accepts
    cloud: FloatArray


@dataclass(frozen=True)
class Region:
    areas: tuple[Area, ...]

    @classmethod
    def around(
        cls,
        clouds: list[FloatArray],
        tests: list[Accepts],
        grows: list[bool],
        domain: Domain,
        rng: np.random.Generator,
    ) -> "Region":
        """The union of sets, each with its cloud and its test. Where one `grows`, it is doubled."""

        def accepts(points: FloatArray) -> Mask:
            return np.any([test(points) for test in tests], axis=0)

        cloud, areas = np.vstack(clouds), []
        for rows in separate(cloud, _LEAST_GAP, _MOST_AREAS, accepts):
            own = rng.permutation(cloud[rows])[:CLOUD]
            if len(rows) < CLOUD:
                own = spread(own, CLOUD, accepts, rng, 3, 1e-3 * root_of(cloud))
            area = Area(Piece.around(own, domain.is_listed), accepts, own)
            if np.repeat(grows, CLOUD)[rows].any():
                area = whole_of(area.piece.grown(2), own, domain)
                area = area._replace(cloud=spread(own, CLOUD, area.accepts, rng))
            areas.append(area)
        return cls(tuple(areas))

    @cached_property
    def share(self) -> float:
        return min(sum(area.piece.share(stream(0, "volume")) for area in self.areas), 1.0)

    @property
    def pieces(self) -> tuple[Piece, ...]:
        return tuple(area.piece for area in self.areas)

    @property
    def cloud(self) -> FloatArray:
        return np.vstack([area.cloud for area in self.areas])

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        """As many in each piece, since a small mode needs as many runs as a large one."""
        each = -(-count // len(self.areas))
        points = [spread(area.cloud, each, area.accepts, rng, 1) for area in self.areas]
        return rng.permutation(np.vstack(points))[:count]


def whole_of(piece: Piece, cloud: FloatArray, domain: Domain) -> Area:
    return Area(piece, above(lambda points: -piece.depth(points), -1, domain.accepts), cloud)
