"""The points of the unit cube that stand for values of the parameters."""

import numpy as np

from featcal.core.checks import FloatArray
from featcal.space.dimension import Dimension


class Lattice:
    """`levels` counts each parameter's listed values."""

    def __init__(self, dimensions: dict[str, Dimension]) -> None:
        self.dimensions = dimensions
        self.levels = tuple(len(dimension.categories) for dimension in dimensions.values())

    def snap(self, points: FloatArray) -> FloatArray:
        snapped = np.clip(points, 0, 1)
        for column, dimension in enumerate(self.dimensions.values()):
            unit = snapped[:, column]
            if count := len(dimension.categories):
                unit[:] = (np.minimum(np.floor(unit * count), count - 1) + 0.5) / count
            elif dimension.is_whole:
                unit[:] = dimension.to_unit(dimension.from_unit(unit))
        return snapped

    def snap_along(self, column: int, place: float, rounding: int = 0) -> float:
        """To the nearest value of one parameter, or the next one up (+1) or down (-1)."""
        point = self.snap(np.full((1, len(self.levels)), place))
        if rounding * (place - point[0, column]) > 1e-13:
            point = self.snap(point + rounding * self.spacing(point[0]))
        return float(point[0, column])

    def spacing(self, point: FloatArray) -> FloatArray:
        steps = np.zeros(len(point))
        for column, dimension in enumerate(self.dimensions.values()):
            if dimension.categories:
                steps[column] = 1 / len(dimension.categories)
            elif dimension.is_whole:
                value = dimension.from_unit(point[column : column + 1])[0]
                steps[column] = np.ptp(dimension.to_unit([value, value + 1]))
        return steps
