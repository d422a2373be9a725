"""The plots of a robust calibration: of what the data says, and of a design's reliability."""

import numbers

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from featcal.core.errors import InputError
from featcal.report.panels import legend, mark, panel_grid, plain_ticks, stroke, swatch, title
from featcal.report.parameter_axes import parameter_axes
from featcal.report.style import ELIGIBLE, FAILED, FAINT, OBSERVED, REJECTED, TRUTH, as_text
from featcal.robust.reliability import OVERALL, Reliability
from featcal.robust.result import RobustResult

MOST_FEATURES = 12
_MOST_LINES = 8
_MOST_PANELS = 9
_MOST_POINTS = 300
_MOST_INPUTS = 20
_GROUP_COLOURS = (ELIGIBLE, REJECTED, "#009e73", TRUTH, "#56b4e9")


def plot_fit(result: RobustResult) -> Figure:
    """Each feature's band around the data, and the best candidate before and after weighting.

    Of more than twelve features, those that the weighted runs fit worst are shown.
    """
    if len(result.failed) == len(result.table):
        raise InputError("Every candidate failed, so there is no fit to show.")
    row, evidence = int(result.table["statistic"].idxmin()), result.evidence
    values = [feature for data_set in evidence.observed for feature in data_set]
    observed = [feature for data_set in evidence.observed_at(row) for feature in data_set]
    curves = [
        _curves(*feature, evidence.best_weights)
        for feature in zip(values, observed, evidence.cells[row], strict=True)
    ]
    misfit = np.array([np.abs(weighted - data).max() for _, data, _, weighted in curves])
    shown = np.sort(np.argsort(-misfit, kind="stable")[:MOST_FEATURES])
    colour = ELIGIBLE if result.table.at[row, "eligible"] else REJECTED
    figure, panels = panel_grid(
        len(shown), min(4, len(shown)), height=1.45, width=4.0, gap=(0.25, 0.7), top=0.3, left=0.6
    )
    for (place, axes), feature in zip(panels.items(), shown, strict=True):
        margin = result.settings.threshold / np.sqrt(len(values[feature]))
        _draw_curves(axes, curves[feature], margin, colour)
        title(axes, as_text(result.settings.feature_names[feature], 30), fontsize=9)
        axes.tick_params(labelleft=not place % 4)
    entries = {"data": stroke(OBSERVED), "eligible band": swatch(OBSERVED, 0.12)}
    legend(figure, entries | {"baseline": stroke(FAILED, ":"), "weighted": stroke(colour)})
    return figure


def plot_data_size(result: RobustResult) -> Figure:
    """The eligible share and each parameter's narrowing against the number of observed runs."""
    effect = result.analyses.data_size
    if effect is None:
        raise InputError("This plot needs result.vary_data_size() first.")
    figure, panels = panel_grid(2, 2, height=2.5, gap=(0.9, 0))
    left, right = panels.values()
    table = 100 * effect.table
    left.fill_between(table.index, table["least"], table["most"], color=ELIGIBLE, alpha=0.2, lw=0)
    left.plot(table.index, table["eligible_share"], "o-", color=ELIGIBLE)
    left.set(ylabel="eligible candidates (%)", ylim=(0, None))
    names = effect.narrowing.mean().sort_values(ascending=False).index[:_MOST_LINES]
    lines = {as_text(name, 14): right.plot(effect.narrowing[name], "o-")[0] for name in names}
    right.set(ylabel="narrowing", ylim=(0, 1))
    for axes in (left, right):
        axes.set_xlabel("observed runs")
        plain_ticks(axes.xaxis, 6, whole=True)
    if lines:
        right.legend(
            lines.values(),
            lines,
            ncols=4,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            frameon=False,
            fontsize=8,
        )
    return figure


def plot_risk(result: RobustResult) -> Figure:
    """The confidence left after removing each share of the set."""
    levels = result.risk_levels([percent / 100 for percent in range(91)])
    figure, panels = panel_grid(1, 1, height=2.2, width=5.5, top=-0.2)
    axes = panels[0]
    axes.step(100 * levels.index, 100 * levels["confidence"], where="post", color=ELIGIBLE)
    axes.set(xlabel="share of the set removed (%)", ylabel="confidence (%)", ylim=(-2, 102))
    return figure


def _curves(
    values: np.ndarray, observed: np.ndarray, simulated: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, ...]:
    """At each distinct observed value: the data's, the baseline's and the weighted distribution."""
    cells, first = np.unique(observed, return_index=True)

    def at_cells(sample: np.ndarray, mass: np.ndarray | None) -> np.ndarray:
        totals = np.cumsum(np.bincount(sample, mass, int(cells[-1]) + 1))
        return totals[cells] / totals[-1]

    curves = at_cells(observed, None), at_cells(simulated, None), at_cells(simulated, weights)
    return values[first], *curves


def _draw_curves(axes: Axes, curves: tuple[np.ndarray, ...], margin: float, colour: str) -> None:
    x, data, baseline, weighted = (np.append(curve, curve[-1]) for curve in curves)
    x[-1] += 0.08 * (np.ptp(x) or abs(x[-1]) or 1.0)
    low, high = np.maximum(data - margin, 0), np.minimum(data + margin, 1)
    axes.fill_between(x, low, high, step="post", color=OBSERVED, alpha=0.12, linewidth=0)
    axes.step(x, baseline, ":", where="post", color=FAILED)
    axes.step(x, data, where="post", color=OBSERVED, linewidth=1)
    axes.step(x, weighted, where="post", color=colour, linewidth=1.3)
    axes.set(ylim=(-0.03, 1.03), yticks=[0, 0.5, 1])
    plain_ticks(axes.xaxis, 3)


def plot_failure_by_parameter(result: RobustResult) -> Figure:
    """Each eligible candidate's bounds on the failure probability, against each parameter."""
    reliability = _reliability(result)
    each = reliability.failure.by_candidate
    overall = each[each["quantity"] == OVERALL]
    shown = parameter_axes(result, list(reliability.ranking.index[:_MOST_PANELS]))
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
    points = _reliability(result).failing_inputs.head(_MOST_POINTS)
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
