"""Plots of an input-bias correction."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from featcal.input_bias.result import InputBiasResult
from featcal.report import style

MAX_PARAMETERS = 20
MAX_INPUTS = 16
_FIT_COLUMNS = 4


def plot_correction(result: InputBiasResult) -> Figure:
    """The outputs over resamples with the target, and how far each parameter moved."""
    bars = min(len(result.table), MAX_PARAMETERS) if result.status == "corrected" else 0
    size = (style.WIDTH, max(3.6, 1 + 0.22 * bars))
    if not bars:
        figure, axes = style.new_figure(size=size)
    else:
        figure, axes = style.new_figure(1, 2, size, width_ratios=(3, 2))
        _draw_moves(axes[0, 1], result)
    _draw_outputs(axes[0, 0], result)
    figure.legend(loc="outside upper left", ncols=4, frameon=False, fontsize=9)
    return figure


def plot_search(result: InputBiasResult) -> Figure:
    """The mean output at each iterate, against the band in which the search stops."""
    figure, axes = style.new_figure(size=(style.WIDTH, 2.8))
    panel, history = axes[0, 0], result.history
    band = (result.target - result.tolerance, result.target + result.tolerance)
    panel.axhspan(*band, color=style.ELIGIBLE, alpha=0.15, linewidth=0, label="tolerance")
    panel.axhline(result.target, color=style.ELIGIBLE, label="target")
    panel.plot(history["iteration"], history["output"], "o-", color=style.OBSERVED, label="output")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.set(xlabel="iteration (0: the fitted parameters)", ylabel="mean output")
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure


def plot_fits(result: InputBiasResult) -> Figure:
    """Each input's observed quantiles against its fitted family's, most moved inputs first."""
    names = list(result.inputs["input"][:MAX_INPUTS])
    columns = min(len(names), _FIT_COLUMNS)
    rows = math.ceil(len(names) / columns)
    size = (min(style.WIDTH, 0.5 + 3.2 * columns), 0.6 + (2.6 if rows == 1 else 1.9) * rows)
    figure, axes = style.new_figure(rows, columns, size)
    for panel, name in zip(axes.flat, names, strict=False):
        points = result.quantiles[result.quantiles["input"] == name]
        family = result.table.loc[result.table["input"] == name, "family"].iloc[0]
        ends = (points["fitted"].min(), points["fitted"].max())
        panel.plot(ends, ends, color=style.FAILED, linewidth=1)
        panel.plot(points["fitted"], points["observed"], ".", color=style.ELIGIBLE, markersize=4)
        panel.set_title(f"{style.as_text(name, 20)}: {style.as_text(family, 12)}", fontsize=10)
    for panel in axes.flat[len(names) :]:
        panel.set_visible(False)
    figure.supxlabel("fitted quantile", fontsize=10)
    figure.supylabel("observed quantile", fontsize=10)
    return figure


def _draw_outputs(panel: Axes, result: InputBiasResult) -> None:
    outputs, fitted = result.resampled_outputs, result.accuracy.loc["before", "output"]
    marks = (
        ("fitted", fitted, style.OBSERVED, "-"),
        ("mean over resamples", fitted + result.bias, style.REJECTED, "--"),
        ("target", result.target, style.ELIGIBLE, "-"),
    )
    # A long tail would squeeze the three marks into one.
    ends = [*np.quantile(outputs, (0.005, 0.98)), *(mark[1] for mark in marks)]
    low, high = min(ends), max(ends)
    if high - low > 1e-12 * max(abs(low), abs(high)):
        panel.hist(outputs, 40, range=(low, high), color=style.FAINT)
    for label, value, colour, line in marks:
        text = f"{label}: {result.format_output(value)}"
        panel.axvline(value, color=colour, linestyle=line, label=text)
    beyond = int(np.sum((outputs < low) | (outputs > high)))
    note = f" ({beyond:,} of {len(outputs):,} resamples lie beyond the axis)" if beyond else ""
    panel.set(xlabel=f"mean output{note}", ylabel="resamples")


def _draw_moves(panel: Axes, result: InputBiasResult) -> None:
    table = result.table
    moves = (table["change"] / table["standard_error"].where(table["standard_error"] > 0)).fillna(0)
    largest = moves.abs().nlargest(MAX_PARAMETERS).index[::-1]
    places = np.arange(len(largest))
    panel.barh(places, moves[largest], height=0.6, color=style.ELIGIBLE)
    panel.set_yticks(places, [style.as_text(name, 24) for name in table["parameter"][largest]])
    panel.axvline(0, color=style.FAILED, linewidth=1)
    panel.xaxis.set_major_locator(MaxNLocator(5))
    padding = max(0.6, (7 - len(largest)) / 2)
    panel.set(xlabel="change, in standard errors", ylim=(-padding, len(largest) - 1 + padding))
