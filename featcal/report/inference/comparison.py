"""Several inferences side by side: a panel for each parameter, and a row for each result."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from featcal.inference.result import InferenceResult
from featcal.inference.tables import interval_table
from featcal.report.panels import legend, mark, panel_grid, stroke
from featcal.report.parameter_axes import ParameterAxis, parameter_axes
from featcal.report.style import ELIGIBLE, REJECTED, TRUTH
from featcal.space.limits import CIRCLE

_MOST_PANELS, _COLUMNS = 12, 3


def plot_intervals(labels: list[str], results: list[InferenceResult]) -> Figure:
    """Each parameter has the scale that it has in the first result with it."""
    by_name: dict[str, ParameterAxis] = {}
    for result in results:
        for axis in parameter_axes(result, result.space.names):
            by_name.setdefault(axis.name, axis)
    shown = list(by_name.values())[:_MOST_PANELS]
    columns, left = min(len(shown), _COLUMNS), 0.3 + 0.072 * max(map(len, labels))
    figure, panels = panel_grid(
        len(shown), columns, height=0.32 * len(results), gap=(0.3, 0.7), left=left
    )
    for axis, (place, axes) in zip(shown, panels.items(), strict=True):
        places = [x for row, each in enumerate(results) for x in _draw_row(axes, axis, row, each)]
        if not axis.is_category:
            margin = 0.1 * np.ptp(places) or 0.5
            axis = replace(axis, low=min(places) - margin, high=max(places) + margin)
        axes.set(xlim=axis.limits, ylim=(len(results) - 0.5, -0.5), xlabel=axis.label(20))
        axis.set_ticks(axes.xaxis, 6 if columns == 1 else 3)
        axes.set_yticks(range(len(results)), labels)
        axes.tick_params(labelleft=not place % columns)
    entries = {"best point": mark(ELIGIBLE), "interval": stroke(ELIGIBLE)}
    if not all(result.fits for result in results):
        entries["the model does not fit"] = stroke(REJECTED)
    if any(result.truth for result in results):
        entries["truth"] = mark(TRUTH, "d")
    legend(figure, entries)
    return figure


def _draw_row(axes: Axes, axis: ParameterAxis, row: int, result: InferenceResult) -> list[float]:
    """Returns the positions that it took."""
    own = result.space.dimensions.get(axis.name)
    if own is None or bool(own.categories) != axis.is_category:
        return []
    span = interval_table(result.ends, result.profiles, result.space).loc[axis.name]
    colour, truth = ELIGIBLE if result.fits else REJECTED, (result.truth or {}).get(axis.name)
    with np.errstate(all="ignore"):  # another result's log scale may have no place for a value
        ends = axis.place(span["values"] if axis.is_category else [span["low"], span["high"]])
        best = axis.place([result.estimate[axis.name]])
        true = axis.place([] if truth is None else [truth])
    if axis.is_category:
        axes.plot(ends, np.full(len(ends), row), "_", color=colour, markersize=18)
    else:
        if span["low_limit"] == CIRCLE:
            ends = np.array([axis.low, axis.high])
        elif ends[0] > ends[1]:  # it wraps round this axis
            ends = np.array([axis.low, ends[1], np.nan, ends[0], axis.high])
        axes.plot(ends, np.full(len(ends), row), color=colour)
    axes.plot(best, np.full(len(best), row), "o", color=colour, markersize=5)
    axes.plot(true, np.full(len(true), row), "d", color=TRUTH, markersize=5)
    return [place for place in (*ends, *best, *true) if np.isfinite(place)]
