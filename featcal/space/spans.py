"""From the places of a set's ends, in the unit cube, to the values that users read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from featcal.core.checks import FloatArray
from featcal.space.dimension import Dimension, plain_value
from featcal.space.level_set import LevelSet
from featcal.space.limits import CIRCLE, SETTLED

_NEAR_THE_SEAM = 0.005  # a cloud that goes all the way round comes this near


def value_at(dimension: Dimension, place: float) -> Any:
    if place in (0, 1) and not (dimension.categories or dimension.is_periodic):
        return dimension.high if place else dimension.low  # whatever a logarithm rounds to
    return plain_value(dimension.from_unit(np.array([place]))[0])


def span_between(
    dimension: Dimension, places: Any, limits: Any = (SETTLED, SETTLED), held: Sequence[float] = ()
) -> tuple[Any, ...]:
    """The low and high values and their limits, widened to any span of values that is `held`.

    A periodic span may wrap, with its low end above its high one. Its seam was put far from the
    set, so one that reaches it is taken to go all the way round.
    """
    start, end = places
    if not dimension.is_periodic:
        low, high = value_at(dimension, start), value_at(dimension, end)
        return min([low, *held[:1]]), max([high, *held[1:]]), *limits
    if held and held[1] - held[0] < dimension.high - dimension.low:
        inner = dimension.to_unit(held)
        start, end = min(start, *inner), max(end, *inner)
    if min(start, 1 - end) <= _NEAR_THE_SEAM:
        return dimension.low, dimension.high, CIRCLE, CIRCLE
    return value_at(dimension, start), value_at(dimension, end), *limits


def island_table(found: LevelSet) -> pd.DataFrame:
    """A row for each island and parameter."""
    rows, dimensions = [], found.search.domain.space.dimensions
    for number, island in enumerate(found.islands, start=1):
        for (name, dimension), places in zip(dimensions.items(), island.cloud.T, strict=True):
            low, high, *_ = span_between(dimension, (places.min(), places.max()))
            span = (np.nan, np.nan, [str(low)]) if dimension.categories else (low, high, [])
            rows.append((number, name, *span))
    return pd.DataFrame(rows, columns=["island", "parameter", "low", "high", "values"])


def crossing(places: FloatArray, roots: FloatArray, level: float, side: int) -> float:
    """The outermost place, on the low (-1) or high (+1) `side`, at which a curve is at `level`."""
    places, roots = places[::side], roots[::side]
    last = int(np.flatnonzero(roots <= max(level, roots.min()))[-1])
    return float(np.interp(level, roots[last : last + 2], places[last : last + 2]))
