"""Plots of a design's reliability and of its optimisation."""

import numbers

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from featcal.core.errors import InputError
from featcal.report.panels import legend, mark, panel_grid, plain_ticks
from featcal.report.parameter_axes import parameter_axes
from featcal.report.style import ELIGIBLE, FAILED, FAINT, OBSERVED, REJECTED, TRUTH, as_text
from featcal.robust.reliability import OVERALL, Reliability
from featcal.robust.result import RobustResult

MOST_PANELS = 9
MOST_POINTS = 300
_MOST_INPUTS = 20
_GROUP_COLOURS = (ELIGIBLE, REJECTED, "#009e73", TRUTH, "#56b4e9")


def plot_failure_by_parameter(result: RobustResult) -> Figure:
    """Each eligible candidate's bounds on the failure probability, against each parameter."""
    reliability = _reliability(result)
    each = reliability.failure.by_candidate
    overall = each[each["quantity"] == OVERALL]
    shown = parameter_axes(result, list(reliability.ranking.index[:MOST_PANELS]))
    if not shown:
        raise InputError("No parameter varies among these candidates.")
    columns = 2 if len(shown) == 4 else min(3, len(shown))
    figure, panels = panel_grid(len(shown), columns, height=1.8, width=5.5, gap=(0.25, 0.7))
    for axis, (place, axes) in zip(shown, panels.items(), strict=True):
        x = axis.scattered()[overall["candidate"].to_numpy()]
        axes.vlines(x, overall["lower"], overall["upper"], color=FAINT, linewidth=0.8)
        axes.plot(x, overall["lower"], "^", color=ELIGIBLE, markersize=4)
        axes.plot(x, overall["upper"], "v", color=REJECTED, markersize=4)
        axes.set(xlim=axis.limits, ylim=(-0.05, 1.05), xlabel=axis.label())
        axis.set_ticks(axes.xaxis, 4)
        axes.set_ylabel("" if place % columns else "failure probability")
        axes.tick_params(labelleft=not place % columns)
    legend(figure, {"best case": mark(ELIGIBLE, "^"), "worst case": mark(REJECTED, "v")})
    return figure


def plot_failing_inputs(result: RobustResult) -> Figure:
    """A line for each representative failing input, across the inputs' ranges."""
    points = _reliability(result).failing_inputs.head(MOST_POINTS)
    if points.empty:
        raise InputError("No eligible distribution fails, so there are no failing inputs.")
    names = result.inputs.names[:_MOST_INPUTS]
    places = result.inputs.to_unit(points)[:, : len(names)]
    groups = points["failed_requirements"].value_counts().index
    colours = dict(zip(groups, _GROUP_COLOURS, strict=False))
    figure, panels = panel_grid(1, 1, height=2.6, left=0.9, bottom=0.4 if len(names) < 9 else 1.0)
    axes, weights = panels[0], points["probability_weight"]
    for row, group, weight in zip(places, points["failed_requirements"], weights, strict=True):
        style = {"color": colours.get(group, FAILED), "linewidth": 2.5 * weight / weights.max()}
        axes.plot(row, "o-", markersize=3, alpha=0.6, **style)
    axes.set_xticks(range(len(names)), [as_text(name, 14) for name in names])
    axes.tick_params("x", rotation=0 if len(names) < 9 else 45)
    axes.set_yticks([0, 0.5, 1], ["low", "middle", "high"])
    axes.set(xlim=(-0.3, len(names) - 0.7), ylim=(-0.04, 1.04))
    entries: dict[str, Artist] = {as_text(name, 26): mark(c) for name, c in colours.items()}
    legend(figure, entries | ({"others": mark(FAILED)} if len(groups) > len(colours) else {}))
    return figure


def plot_optimisation(result: RobustResult) -> Figure:
    """The objective after each iteration, and how far each design variable moved."""
    found = result.analyses.optimisation
    if found is None:
        raise InputError("This plot needs result.optimise_design(...) first.")
    figure, panels = panel_grid(2, 2, height=2.6, gap=(1.7, 0), top=-0.2)
    left, right = panels.values()
    left.plot(found.history["objective"], "o-", color=ELIGIBLE)
    label = f"{found.objective.replace('_', '-')} failure probability"
    left.set(
        xlabel="iteration", ylabel=label, ylim=(0, 1.08 * found.history["objective"].max() or 1)
    )
    plain_ticks(left.xaxis, 8, whole=True)
    changes = {
        name: 100 * (found.design[name] - start) / abs(start)
        for name, start in found.start.items()
        if isinstance(start, numbers.Real) and start and found.design[name] != start
    }
    moved = pd.Series(changes, dtype=float).sort_values(key=np.abs).tail(12)
    right.barh(range(len(moved)), moved, color=ELIGIBLE, height=0.6)
    right.axvline(0, color=OBSERVED, linewidth=0.8)
    right.set_yticks(range(len(moved)), [as_text(name, 18) for name in moved.index])
    right.set_xlabel("change from the starting design (%)")
    return figure


def _reliability(result: RobustResult) -> Reliability:
    if result.analyses.reliability is None:
        raise InputError("This plot needs result.assess_reliability(...) first.")
    return result.analyses.reliability
