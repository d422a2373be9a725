"""The interval of a function of the parameters: its extremes on a level set, as for a parameter."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.parameters import call_at
from featcal.space.level_set import LevelSet

Function = Callable[[dict[str, Any]], float]
"""A quantity that depends on the parameters."""

_POINTS_FOR_A_SLOPE = 200


def function_interval(
    found: LevelSet,
    name: str,
    function: Function,
    widen: Callable[[FloatArray, FloatArray], FloatArray] | None = None,
) -> tuple[Any, ...]:
    """The low and high ends, and what set each if not the data.

    `widen` takes the ends' points and the function's gradient to more points that it must hold.
    """
    domain, box = found.search.domain, found.search.domain.space.box

    def in_box(points: FloatArray) -> FloatArray:
        values = np.empty(len(points))
        for row, params in enumerate(box.records(box.from_unit(points))):
            try:
                values[row] = _checked(name, function, params)
            except InputError:
                # It may make no sense where the simulator fails, or beyond a constraint.
                if domain.accepts(points[[row]])[0]:
                    raise
                values[row] = in_box(found.best[None])[0]
        return values

    def values(points: FloatArray) -> FloatArray:
        """Continued in a straight line beyond the box, so that its slope is right at the edge."""
        inside = np.clip(points, 0, 1)
        if (inside == points).all():
            return in_box(points)
        return 2 * in_box(inside) - in_box(np.clip(2 * inside - points, 0, 1))

    ends = [found.extreme(lambda x, sign=sign: sign * values(x), found.edge)[0] for sign in (-1, 1)]  # type: ignore[misc]
    points = np.array([end.point for end in ends])
    spans = [in_box(points)]
    if widen:
        cloud = domain.lattice.snap(found.cloud[:_POINTS_FOR_A_SLOPE])
        slopes = np.linalg.lstsq(cloud - cloud.mean(axis=0), in_box(cloud), rcond=1e-9)[0]
        spans.append(in_box(domain.lattice.snap(widen(points, slopes))))
    return float(np.min(spans)), float(np.max(spans)), *(end.limit for end in ends)


def _checked(name: str, function: Function, params: dict[str, Any]) -> float:
    with np.errstate(all="ignore"):
        value = call_at(function, params, f"The function {name!r}")
    if not isinstance(value, numbers.Real | np.bool_) or not math.isfinite(value):
        raise InputError(f"The function {name!r} must give one finite number, and gave {value!r}.")
    return float(value)
