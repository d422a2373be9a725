"""How design points of any number of dimensions are laid along horizontal axes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from featcal.discrepancy.points import describe
from featcal.discrepancy.result import DiscrepancyResult

_MOST_PANELS = 9
_MOST_LABELS = 20


@dataclass(frozen=True)
class Panel:
    """`rows` are drawn at `x`. They are `joined` if only the variable on the axis differs."""

    rows: pd.DataFrame
    x: np.ndarray
    label: str
    title: str = ""
    joined: bool = False
    log: bool = False
    tick_labels: list[str] | None = None


def all_points(result: DiscrepancyResult) -> pd.DataFrame:
    """The observed and the requested points, in the order of each method in `by_method`."""
    unobserved = result.table[result.table["n_observed"] == 0].drop_duplicates(result.variables)
    return pd.concat([result.observed, unobserved], ignore_index=True)


def panels_of(result: DiscrepancyResult) -> list[Panel]:
    """A panel for each setting of the other variables if they are few, or else one for all."""
    points = all_points(result)
    numeric = [name for name in result.variables if points[name].dtype.kind in "iuf"]
    if numeric:
        axis = max(numeric, key=lambda name: points[name].nunique())
        others = [name for name in result.variables if name != axis]
        ordered = points.sort_values(axis)
        slices = list(ordered.groupby(others)) if others else [((), ordered)]
        if len(slices) <= min(_MOST_PANELS, max(len(points) / 2, 1)):
            return [
                Panel(
                    rows,
                    rows[axis].to_numpy(dtype=float),
                    axis,
                    title=describe(dict(zip(others, values, strict=True))),
                    joined=True,
                    log=axis in result.settings["log_scale"] and points[axis].min() > 0,
                )
                for values, rows in slices
            ]
    rows = points.sort_values("simulated_mean")
    places = np.arange(1.0, len(rows) + 1)
    if len(rows) > _MOST_LABELS:
        return [Panel(rows, places, "design points, ranked by the simulator's value")]
    labels = [
        ", ".join(f"{value:.4g}" if isinstance(value, float) else str(value) for value in values)
        for values in rows[result.variables].itertuples(index=False)
    ]
    return [Panel(rows, places, ", ".join(result.variables), tick_labels=labels)]
