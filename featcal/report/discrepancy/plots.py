"""The plots of discrepancy learning."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from featcal.core.errors import InputError
from featcal.discrepancy.result import DiscrepancyResult
from featcal.discrepancy.settings import METHODS
from featcal.report.discrepancy.panels import Panel, all_points, panels_of
from featcal.report.style import (
    ELIGIBLE,
    FAILED,
    MUTED,
    OBSERVED,
    REJECTED,
    TRUTH,
    WIDTH,
    as_text,
    new_figure,
)

_METHOD_STYLES = {
    "data": (OBSERVED, "o", "-"),
    "additive": (ELIGIBLE, "o", "-"),
    "scaled": (REJECTED, "s", "-"),
    "additive_moments": (ELIGIBLE, "^", "--"),
    "scaled_moments": (REJECTED, "v", "--"),
}


def plot_intervals(result: DiscrepancyResult) -> Figure:
    """The real system's intervals, beside the simulator's values and the observed means."""

    def draw(axes: Axes, panel: Panel) -> None:
        line = "-" if panel.joined else ""
        model = panel.rows["simulated_mean"]
        axes.plot(panel.x, model, f"{line}_", color=TRUTH, lw=1.2, zorder=3, label="simulator")
        _draw_intervals(axes, panel, result, baseline=0.0)

    return _figure(result, draw, result.quantity)


def plot_discrepancy(result: DiscrepancyResult) -> Figure:
    """The same intervals and observed means, less the simulator's values."""

    def draw(axes: Axes, panel: Panel) -> None:
        axes.axhline(0, color=TRUTH, lw=1.2, label="simulator")
        _draw_intervals(axes, panel, result, baseline=panel.rows["simulated_mean"])

    return _figure(result, draw, "real - simulated")


def plot_widths(result: DiscrepancyResult) -> Figure:
    """The width of each method's interval at each design point."""

    def draw(axes: Axes, panel: Panel) -> None:
        for method, (colour, marker, line) in _METHOD_STYLES.items():
            widths = result.widths(method)
            if np.isfinite(widths).any():
                axes.plot(
                    panel.x,
                    widths[panel.rows.index],
                    marker + (line if panel.joined else ""),
                    color=colour,
                    lw=1.2,
                    markersize=_marker_size(panel),
                    label=f"{method} ({METHODS[method]})",
                )
        axes.update_datalim([(panel.x[0], 0.0)])

    return _figure(result, draw, "width of the interval")


def plot_design(result: DiscrepancyResult) -> Figure:
    """Where the observed and unobserved points lie, in the first pairs of design variables."""
    if len(result.variables) < 2:
        raise InputError("plot_design needs at least two design variables.")
    points = all_points(result)
    seen, outside = points["n_observed"] > 0, points["extrapolated"]
    kinds = [
        (~seen & ~outside, "s", ELIGIBLE, "interpolated"),
        (~seen & outside, "^", REJECTED, "extrapolated"),
        (seen, "o", OBSERVED, "observed"),
    ]
    first, *others = result.variables[:4]
    figure, grid = new_figure(1, len(others), size=(min(WIDTH, 3 + 3.5 * len(others)), 4.0))
    for axes, other in zip(grid.flat, others, strict=True):
        x, y = (_plottable(points[name]) for name in (first, other))
        for chosen, marker, colour, label in kinds:
            if chosen.any():
                axes.plot(x[chosen], y[chosen], marker, color=colour, markersize=4, label=label)
        axes.set(xlabel=as_text(first), ylabel=as_text(other, 40))
        for name, set_scale in ((first, axes.set_xscale), (other, axes.set_yscale)):
            if name in result.settings["log_scale"] and points[name].min() > 0:
                set_scale("log")
    _add_legend(figure)
    return figure


def _plottable(column: pd.Series) -> pd.Series:
    return column if column.dtype.kind in "iuf" else column.map(lambda value: as_text(value, 20))


def _figure(result: DiscrepancyResult, draw: Callable[[Axes, Panel], None], label: str) -> Figure:
    panels = panels_of(result)
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    size = (WIDTH, 1.6 + 2.4 * rows)
    figure, grid = new_figure(rows, columns, size=size, sharex=True, sharey=True)
    for axes, panel in zip(grid.flat, panels, strict=False):
        draw(axes, panel)
        axes.set_xlabel(as_text(panel.label))
        axes.tick_params(labelbottom=True)
        axes.set_title(as_text(panel.title, 110 // columns), fontsize=10, color=MUTED)
        if panel.log:
            axes.set_xscale("log")
        elif panel.tick_labels is not None:
            labels = [as_text(text, 24) for text in panel.tick_labels]
            axes.set_xticks(panel.x, labels, rotation=30, ha="right")
        elif (panel.x % 1 == 0).all():
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    figure.supylabel(as_text(label, 40), fontsize=10)
    _add_legend(figure)
    return figure


def _draw_intervals(
    axes: Axes, panel: Panel, result: DiscrepancyResult, baseline: pd.Series | float
) -> None:
    rows, size = panel.rows, _marker_size(panel)
    estimate, lower, upper, observed = (
        (rows[name] - baseline).to_numpy()
        for name in ("estimate", "lower", "upper", "observed_mean")
    )
    answered, outside = (rows["status"] == "ok").to_numpy(), rows["extrapolated"].to_numpy()
    level = f"{100 * (1 - result.alpha):.10g}% interval"
    for chosen, colour, label in (
        (answered & ~outside, ELIGIBLE, level),
        (answered & outside, REJECTED, f"{level}, extrapolated"),
    ):
        if chosen.any():
            x = panel.x[chosen]
            width = 1.6 * size
            axes.vlines(x, lower[chosen], upper[chosen], colour, lw=width, alpha=0.45, label=label)
            axes.plot(x, estimate[chosen], "_", color=colour, markersize=width, mew=1.5)
    if np.isfinite(observed).any():
        axes.plot(
            panel.x, observed, "o", color=OBSERVED, markersize=0.8 * size, label="observed mean"
        )
    if not answered.all():
        x = panel.x[~answered]
        along_the_bottom = axes.get_xaxis_transform()
        axes.plot(
            x,
            np.full(len(x), 0.03),
            "x",
            color=FAILED,
            transform=along_the_bottom,
            label="no interval",
        )


def _marker_size(panel: Panel) -> float:
    room = 90 if panel.title else 250  # a panel with a title shares its row
    return float(np.clip(room / len(panel.x), 1.5, 4.5))


def _add_legend(figure: Figure) -> None:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(
            entries.values(),
            entries,
            loc="outside upper center",
            ncols=5,
            frameon=False,
            fontsize=9,
        )
