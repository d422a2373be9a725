"""A prior over a space, as a log density on the unit cube."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from featcal.core.checks import FloatArray, check_known
from featcal.core.errors import InputError
from featcal.space.dimension import Dimension
from featcal.space.space import Space


class Prior:
    """Independent, and cut off at the box. A parameter that is not `given` is uniform in the cube.

    A number's is a frozen scipy distribution, and a listed parameter's a weight for each value.
    """

    def __init__(self, space: Space, given: Mapping[str, Any] | None) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError(
                "prior takes distributions by name, such as {'rate': scipy.stats.norm(1, 0.2)}."
            )
        self._space, self._given = space, dict[str, Any]()
        for whole, distribution in (given or {}).items():
            for name in space.elements([whole]):
                check_known("parameter in the prior:", [name], space.names)
                self._given[name] = _checked(name, space.dimensions[name], distribution)

    def __call__(self, points: FloatArray) -> FloatArray:
        total = np.zeros(len(points))
        for name, distribution in self._given.items():
            dimension = self._space.dimensions[name]
            places = points[:, self._space.names.index(name)]
            with np.errstate(divide="ignore"):
                total += _log_density(dimension, distribution, places)
        return total


def _checked(name: str, dimension: Dimension, distribution: Any) -> Any:
    if dimension.kind == "category":
        values = dimension.categories
        try:
            weights = np.zeros(len(values))
            places = [int(place) for place in dimension.places(distribution.keys())]
            weights[places] = [*distribution.values()]
        except (AttributeError, TypeError, ValueError):
            weights = np.full(1, np.nan)
        if not (np.isfinite(weights).all() and weights.min() >= 0 < weights.max()):
            raise InputError(
                f"The prior of {name} must map some of its values, {list(values)}, to weights."
            )
        return weights
    family = getattr(distribution, "dist", None)
    kinds = (stats.rv_continuous, stats.rv_discrete) if dimension.is_whole else stats.rv_continuous
    if not isinstance(family, kinds) or np.ndim(distribution.support()[0]):
        raise InputError(
            f"The prior of {name} must be a frozen scipy distribution of one "
            f"{'whole' if dimension.is_whole else 'real'} number, such as scipy.stats.norm(0, 1), "
            f"not {distribution!r}."
        )
    low, high = distribution.support()
    if not (low <= dimension.high and dimension.low <= high):  # NaN too, for a negative scale
        raise InputError(
            f"The prior of {name} gives no weight to its bounds, {dimension.low:g} to "
            f"{dimension.high:g}."
        )
    return distribution


def _log_density(dimension: Dimension, distribution: Any, places: FloatArray) -> FloatArray:
    values = dimension.from_unit(places)
    if dimension.kind == "category":
        return np.log(distribution[dimension.places(values).astype(int)])
    numbers = np.asarray(values, dtype=float)
    if not dimension.is_whole:
        return distribution.logpdf(numbers) + (np.log(numbers) if dimension.is_log else 0)
    cells = dimension.to_unit(numbers + 0.5) - dimension.to_unit(numbers - 0.5)
    is_discrete = isinstance(distribution.dist, stats.rv_discrete)
    return (distribution.logpmf if is_discrete else distribution.logpdf)(numbers) - np.log(cells)
