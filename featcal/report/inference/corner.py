"""The corner plot: the set's contours for each pair of parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.stats import chi2

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.streams import stream
from featcal.inference.result import InferenceResult
from featcal.report.panels import legend, panel_grid, stroke, swatch
from featcal.report.parameter_axes import ParameterAxis, parameter_axes
from featcal.report.style import ELIGIBLE, OBSERVED, TRUTH
from featcal.space.cloud import level_set
from featcal.space.piece import root_of

MOST_SHOWN = 6
_INNER = 0.5  # the inner contour's confidence
_GRID, _NEIGHBOURS, _STRAYS = 70, 12, 0.01


def plot_corner(result: InferenceResult, *, parameters: Sequence[str] | None = None) -> Figure:
    """The set's outline for each pair of parameters, and each one's profile.

    Args:
        result: What `infer` returned.
        parameters: Those to show, up to six; by default the first that are numbers.

    Returns:
        A new matplotlib figure.

    Raises:
        InputError: If fewer than two of them are numbers.
    """
    every = parameter_axes(result, parameters or result.space.names)
    if len(shown := [axis for axis in every if not axis.is_category][:MOST_SHOWN]) < 2:
        raise InputError("A corner plot takes at least two parameters that are numbers.")
    frames = [result.space.from_unit(cloud) for cloud in _clouds(result)]
    rng, curves, size = stream(0, "corner"), result.p_value_curves(), len(shown)
    places = [[_places(axis, frame[axis.name], rng) for axis in shown] for frame in frames]
    shown = [
        replace(axis, positions=own).around(np.ones(len(own), dtype=bool))
        for axis, own in zip(shown, places[0], strict=True)
    ]
    side = min(2.6, 7.5 / size)
    above = [place for place in range(size * size) if place % size > place // size]
    figure, panels = panel_grid(
        size * size, size, height=side, width=side + 0.6, gap=(0.3, 0.2), left=1, skip=above
    )
    for place, axes in panels.items():
        row, column = divmod(place, size)
        across, up = shown[column], shown[row]
        if column == row:
            curve = curves[curves["parameter"] == across.name]
            order = np.argsort(own := across.place(curve["value"]), kind="stable")
            axes.plot(own[order], curve["p_value"].iloc[order], color=ELIGIBLE)
            axes.set(ylim=(0, 1.05), yticks=[])
        else:
            for cloud in places:
                _draw_outline(axes, np.column_stack([cloud[column], cloud[row]]))
            axes.plot(*(x.place([result.estimate[x.name]]) for x in (across, up)), "+", c=OBSERVED)
            axes.set(ylim=up.limits, ylabel="" if column else up.label(16))
            up.set_ticks(axes.yaxis, 3)
            if up.truth is not None:
                axes.axhline(up.truth, color=TRUTH, linewidth=0.8)
        if across.truth is not None:
            axes.axvline(across.truth, color=TRUTH, linewidth=0.8)
        axes.set(xlim=across.limits, xlabel=across.label(16) * (row == size - 1))
        across.set_ticks(axes.xaxis, 3)
        axes.tick_params(labelbottom=row == size - 1, labelleft=not column)
    entries = {
        f"the {100 * (1 - result.alpha):g}% set": swatch(ELIGIBLE, 0.25),
        f"{_INNER:.0%}": swatch(ELIGIBLE, 0.45),
        "p-value": stroke(ELIGIBLE),
    }
    known = any(axis.truth is not None for axis in shown)
    legend(figure, entries | ({"truth": stroke(TRUTH)} if known else {}))
    return figure


def _clouds(result: InferenceResult) -> list[FloatArray]:
    """Points that fill the set, and the inner one."""
    (search, cloud), rng = result._surface(), stream(0, "contours")
    values, width = search.log_likelihood(cloud), cloud.shape[1]
    ends = result.ends
    edge = ends.loc[ends["kind"] == "range", "level"].max()
    inner = edge * np.sqrt(chi2.ppf(_INNER, width) / chi2.isf(result.alpha, width))
    peak, accepts = cloud[[values.argmax()]], search.domain.accepts
    return [
        level_set(search.log_likelihood, values.max() - root**2 / 2, cloud, peak, accepts, rng)
        for root in (edge, inner)
    ]


def _places(axis: ParameterAxis, values: object, rng: np.random.Generator) -> FloatArray:
    """A whole number is spread over its cell, so that it has an outline."""
    numbers = np.asarray(values, dtype=float)
    return axis.place(numbers + axis.whole * rng.uniform(-0.5, 0.5, len(numbers)))


def _draw_outline(axes: Axes, points: FloatArray) -> None:
    """A contour of a kernel density, on a grid along the points' axes for a thin ridge."""
    centre, root = points.mean(axis=0), root_of(points)
    standard = (points - centre) @ np.linalg.inv(root)
    reach = 1.5 * np.median(KDTree(standard).query(standard, [_NEIGHBOURS])[0]) + 1e-9
    ends = zip(standard.min(axis=0) - 2 * reach, standard.max(axis=0) + 2 * reach, strict=True)
    grid = np.stack(np.meshgrid(*(np.linspace(*each, _GRID) for each in ends)), axis=-1)
    reach = max(reach, np.ptp(standard, axis=0).max() / _GRID)

    def density(places: FloatArray) -> FloatArray:
        return np.exp(-np.minimum(cdist(places, standard, "sqeuclidean") / reach**2, 50)).sum(
            axis=1
        )

    heights = density(grid.reshape(-1, 2)).reshape(_GRID, _GRID)
    level = min(np.quantile(density(standard), _STRAYS), 0.5 * heights.max())
    across, up = np.moveaxis(centre + grid @ root, -1, 0)
    axes.contourf(across, up, heights, [level, np.inf], colors=[ELIGIBLE], alpha=0.25)
    axes.contour(across, up, heights, [level], colors=[ELIGIBLE], linewidths=0.7)
