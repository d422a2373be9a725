"""All the design points of one run, observed or asked for, and the tables made from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from featcal.core.checks import check_known
from featcal.core.errors import InputError
from featcal.discrepancy.geometry import is_category
from featcal.discrepancy.methods import Intervals
from featcal.discrepancy.observations import Observations
from featcal.discrepancy.points import Point, identity
from featcal.discrepancy.result import COLUMNS


@dataclass(frozen=True)
class Layout:
    """`points` start with the observed ones. `requested` indexes those asked for, in order."""

    variables: list[str]
    output: str
    points: list[Point]
    requested: np.ndarray

    def check(self, fixed: Mapping[str, Any], log_scale: Sequence[str]) -> None:
        check_known("design variable in log_scale", log_scale, self.variables)
        for name in self.variables:
            if name in COLUMNS:
                raise InputError(f"Rename the design variable {name!r}: the result uses that name.")
            if name in fixed:
                raise InputError(f"{name!r} is both a design variable and fixed.")
            values = [point[name] for point in self.points]
            category = is_category(name, values)
            if name in log_scale and (category or min(values) <= 0):
                raise InputError(f"{name!r} must be a positive number to be on a log scale.")

    def table(self, intervals: Intervals, **columns: Any) -> pd.DataFrame:
        """A row for each point. Further `columns` go between its interval and its status."""
        design = {name: [point[name] for point in self.points] for name in self.variables}
        numbers = {name: getattr(intervals, name) for name in ("estimate", "lower", "upper")}
        words = {"status": list(intervals.status), "reason": list(intervals.reason)}
        return pd.DataFrame(design | numbers | columns | words)

    def by_method(self, answers: Mapping[str, Intervals]) -> pd.DataFrame:
        table = pd.concat(map(self.table, answers.values()), ignore_index=True)
        table.insert(len(self.variables), "method", np.repeat(list(answers), len(self.points)))
        return table


def combine(observations: Observations, design: Sequence[Point] | None) -> Layout:
    variables, points = observations.variables, list(observations.points)
    if design is None:
        return Layout(variables, observations.output, points, np.arange(len(points)))
    if set(design[0]) != set(variables):
        raise InputError(
            f"design sets {', '.join(design[0])}, but the design variables of observed are "
            f"{', '.join(variables)}. They must be the same."
        )
    places = {identity(point, variables): index for index, point in enumerate(points)}
    requested = []
    for point in design:
        requested.append(places.setdefault(identity(point, variables), len(points)))
        if requested[-1] == len(points):
            points.append({name: point[name] for name in variables})
    return Layout(variables, observations.output, points, np.array(requested))
