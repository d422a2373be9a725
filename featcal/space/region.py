"""The part of the space that is still worth simulating: an area for each separate mode."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.space.cloud import Accepts, above, spread
from featcal.space.domain import Domain
from featcal.space.piece import Piece


class Area(NamedTuple):
    """A `piece` of the region, the points in it that are worth a run, and a `cloud` of those."""

    piece: Piece
    accepts: Accepts
    cloud: FloatArray


@dataclass(frozen=True)
class Region:
    """It `has_grown` if the likely points reached the edge of the region before it."""

    areas: tuple[Area, ...]
    has_grown: bool = False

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
