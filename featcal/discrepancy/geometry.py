"""Design points as coordinates that do not depend on the variables' units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.discrepancy.points import Point

BoolArray = NDArray[np.bool_]

MAX_CATEGORIES = 50
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Geometry:
    """One entry a point. Coordinates span just the directions in which the data vary.

    `anchors` are the points that the regression draws on. A point is `reachable` if it lies in
    their span, and `extrapolated` if it lies outside their convex hull.
    """

    coordinates: FloatArray
    anchors: NDArray[np.intp]
    reachable: BoolArray
    extrapolated: BoolArray
    log_scale: list[str]


def lay_out(
    points: Sequence[Point],
    variables: Sequence[str],
    anchors: NDArray[np.intp],
    log_scale: Sequence[str] | None,
) -> Geometry:
    """`log_scale` names the variables to take logarithms of; None decides from their spacing."""
    blocks, logged = [], []
    for name in variables:
        values = [point[name] for point in points]
        if is_category(name, values):
            blocks.append(_one_hot(values))
            continue
        column = np.array(values, dtype=float)
        if _is_geometric(column[anchors]) if log_scale is None else name in log_scale:
            column = np.log(np.where(column > 0, column, np.nan))
            logged.append(name)
        blocks.append(_to_unit_range(column, anchors)[:, None])
    if len(anchors) == 0:
        nowhere = np.zeros(len(points), dtype=bool)
        return Geometry(np.zeros((len(points), 0)), anchors, nowhere, ~nowhere, logged)

    spread = np.hstack(blocks)
    defined = np.asarray(np.isfinite(spread).all(axis=1))
    spread = np.where(defined[:, None], spread - spread[anchors].mean(axis=0), 0.0)
    _, sizes, directions = np.linalg.svd(spread[anchors], full_matrices=False)
    directions = directions[sizes > _TOLERANCE / 10]
    coordinates = spread @ directions.T
    off_span = np.linalg.norm(spread - coordinates @ directions, axis=1)
    reachable = defined & (off_span <= _TOLERANCE * (1 + np.linalg.norm(spread, axis=1)))
    extrapolated = ~reachable | _outside_hull(coordinates, anchors)
    return Geometry(coordinates, anchors, reachable, extrapolated, logged)


def is_category(name: str, values: Sequence[Any]) -> bool:
    words = {value for value in values if isinstance(value, str)}
    if words and not all(isinstance(value, str) for value in values):
        raise InputError(f"The design variable {name!r} mixes numbers and text ({min(words)!r}).")
    if len(words) > MAX_CATEGORIES:
        raise InputError(
            f"The design variable {name!r} has {len(words)} different text values, past the limit "
            f"of {MAX_CATEGORIES}. If it is not one, list the design variables in `variables`."
        )
    return bool(words)


def _one_hot(values: Sequence[str]) -> FloatArray:
    """Any two categories are as far apart as the ends of a numeric variable's range."""
    labels, codes = np.unique(values, return_inverse=True)
    return np.eye(len(labels))[codes] / np.sqrt(2)


def _is_geometric(values: FloatArray) -> bool:
    """Whether values such as 1, 10, 100 are much more evenly spaced in their logarithms."""
    levels = np.unique(values)
    if len(levels) < 3 or levels[0] <= 0 or levels[-1] < 20 * levels[0]:
        return False
    linear, logged = (np.diff(scale).max() / np.ptp(scale) for scale in (levels, np.log(levels)))
    return bool(1.5 * logged < linear)


def _to_unit_range(column: FloatArray, anchors: NDArray[np.intp]) -> FloatArray:
    if len(anchors) == 0:
        return column
    low, span = column[anchors].min(), np.ptp(column[anchors])
    if span > 0:
        return (column - low) / span
    return np.where(np.isclose(column, low, rtol=1e-13, atol=0), 0.0, np.nan)


def _outside_hull(coordinates: FloatArray, anchors: NDArray[np.intp]) -> BoolArray:
    corners = coordinates[anchors]
    low, high = corners.min(axis=0) - _TOLERANCE, corners.max(axis=0) + _TOLERANCE
    outside = ((coordinates < low) | (coordinates > high)).any(axis=1)
    if coordinates.shape[1] > 1:
        mixtures = np.vstack([corners.T, np.ones(len(corners))])
        for index in np.setdiff1d(np.flatnonzero(~outside), anchors):
            outside[index] = nnls(mixtures, np.append(coordinates[index], 1.0))[1] > _TOLERANCE
    return outside
