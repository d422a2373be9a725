"""The report of discrepancy learning, and its plots."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from featcal.core.errors import InputError
from featcal.discrepancy.points import describe
from featcal.discrepancy.result import DiscrepancyResult
from featcal.discrepancy.settings import METHODS
from featcal.report.page import Block, Details, Page, Plot, Sections, Table, Text, page_of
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

_MEANINGS = {
    "data": "the observations at the point alone",
    "simulation": "the simulator alone; says nothing of the real system",
    "additive": "real = simulated + a smooth function",
    "scaled": "real = a factor \N{MULTIPLICATION SIGN} simulated + a smooth function",
    "additive_moments": "extremes over distributions with the additive fit's moments",
    "scaled_moments": "extremes over distributions with the scaled fit's moments",
}
_METHOD_STYLES = {
    "data": (OBSERVED, "o", "-"),
    "additive": (ELIGIBLE, "o", "-"),
    "scaled": (REJECTED, "s", "-"),
    "additive_moments": (ELIGIBLE, "^", "--"),
    "scaled_moments": (REJECTED, "v", "--"),
}
_MOST_PANELS = 9
_MOST_LABELS = 20


@dataclass(frozen=True)
class _Panel:
    """`rows` are drawn at `x`. They are `joined` if only the variable on the axis differs."""

    rows: pd.DataFrame
    x: np.ndarray
    label: str
    title: str = ""
    joined: bool = False
    log: bool = False
    tick_labels: list[str] | None = None


def build_page(result: DiscrepancyResult) -> Page:
    settings = {"quantity": result.quantity, "method": result.method, "alpha": result.alpha}
    caption = (
        "Each interval holds at its own design point, not at all points at once. "
        "The regression methods assume that the discrepancy changes smoothly between points."
    )
    gap = (
        "The intervals less the simulator's value. Above the line the simulator is too low; "
        "below it, too high."
    )
    sections: Sections = {
        "Where the simulator is wrong": [Plot(plot_discrepancy(result), gap, "discrepancy")],
        "Design points": _points(result),
        "Methods compared": _methods(result),
    }
    overview = [Plot(plot_intervals(result), caption, "intervals")]
    title = "featcal: discrepancy learning"
    return page_of(result, title, sections, settings | result.settings, overview)


def _points(result: DiscrepancyResult) -> list[Block]:
    blocks: list[Block] = [Table(_shown(result.table))]
    if len(result.variables) > 1:
        caption = "A point is extrapolated if it lies outside the observed points' convex hull."
        blocks.append(Plot(plot_design(result), caption, name="design"))
    if not result.observed.equals(result.table):
        table = Table(_shown(result.observed), rest="result.observed")
        blocks.append(Details("The observed points", [table]))
    return blocks


def _methods(result: DiscrepancyResult) -> list[Block]:
    ran = list(result.by_method["method"].unique())
    rows = []
    for method in ran:
        widths = result.widths(method)
        widths = widths[np.isfinite(widths)]
        statuses = result.by_method.loc[result.by_method["method"] == method, "status"]
        counts = ", ".join(f"{count} {name}" for name, count in statuses.value_counts().items())
        mean_width = widths.mean() if len(widths) else np.nan
        rows.append((f"{method} ({METHODS[method]})", _MEANINGS[method], counts, mean_width))
    overview = pd.DataFrame(rows, columns=["method", "uses", "design points", "mean width"])
    everything = Table(_shown(result.by_method), rest="methods.csv")
    return [
        Table(overview),
        Plot(plot_widths(result), "The width of each method's interval.", name="widths"),
        Text(
            "Choose the method before looking: taking the narrowest of several covers less often "
            "than any one of them."
        ),
        Details("Every method's intervals", [everything]),
    ]


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """Status and reason take room only if some row is not ok."""
    return table.drop(columns=["status", "reason"]) if (table["status"] == "ok").all() else table


def plot_intervals(result: DiscrepancyResult) -> Figure:
    """The real system's intervals, beside the simulator's values and the observed means."""

    def draw(axes: Axes, panel: _Panel) -> None:
        line = "-" if panel.joined else ""
        model = panel.rows["simulated_mean"]
        axes.plot(panel.x, model, f"{line}_", color=TRUTH, lw=1.2, zorder=3, label="simulator")
        _draw_intervals(axes, panel, result, baseline=0.0)

    return _figure(result, draw, result.quantity)


def plot_discrepancy(result: DiscrepancyResult) -> Figure:
    """The same intervals and observed means, less the simulator's values."""

    def draw(axes: Axes, panel: _Panel) -> None:
        axes.axhline(0, color=TRUTH, lw=1.2, label="simulator")
        _draw_intervals(axes, panel, result, baseline=panel.rows["simulated_mean"])

    return _figure(result, draw, "real - simulated")


def plot_widths(result: DiscrepancyResult) -> Figure:
    """The width of each method's interval at each design point."""

    def draw(axes: Axes, panel: _Panel) -> None:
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
    points = _all_points(result)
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


def _figure(result: DiscrepancyResult, draw: Callable[[Axes, _Panel], None], label: str) -> Figure:
    panels = _panels_of(result)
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
    axes: Axes, panel: _Panel, result: DiscrepancyResult, baseline: pd.Series | float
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


def _marker_size(panel: _Panel) -> float:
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


def _all_points(result: DiscrepancyResult) -> pd.DataFrame:
    """The observed and the requested points, in the order of each method in `by_method`."""
    unobserved = result.table[result.table["n_observed"] == 0].drop_duplicates(result.variables)
    return pd.concat([result.observed, unobserved], ignore_index=True)


def _panels_of(result: DiscrepancyResult) -> list[_Panel]:
    """A panel for each setting of the other variables if they are few, or else one for all."""
    points = _all_points(result)
    numeric = [name for name in result.variables if points[name].dtype.kind in "iuf"]
    if numeric:
        axis = max(numeric, key=lambda name: points[name].nunique())
        others = [name for name in result.variables if name != axis]
        ordered = points.sort_values(axis)
        slices = list(ordered.groupby(others)) if others else [((), ordered)]
        if len(slices) <= min(_MOST_PANELS, max(len(points) / 2, 1)):
            return [
                _Panel(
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
        return [_Panel(rows, places, "design points, ranked by the simulator's value")]
    labels = [
        ", ".join(f"{value:.4g}" if isinstance(value, float) else str(value) for value in values)
        for values in rows[result.variables].itertuples(index=False)
    ]
    return [_Panel(rows, places, ", ".join(result.variables), tick_labels=labels)]
