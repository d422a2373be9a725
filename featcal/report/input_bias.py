"""The report of an input-bias correction, and its plots."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from featcal.input_bias.result import InputBiasResult
from featcal.report import style
from featcal.report.page import Block, Details, Page, Plot, Table, Text, page_of

_MAX_PARAMETERS = 20
_MAX_INPUTS = 16
_FIT_COLUMNS = 4


def build_page(result: InputBiasResult) -> Page:
    caption = (
        "Refitting the inputs to resamples shifts the output on average. That shift estimates "
        "the bias, and the target lies as far on the other side of the fitted output."
    )
    if result.status == "undecided":
        caption += " Here the shift may be simulation noise, so the target was not pursued."
    if result.status == "corrected" and len(result.table) > _MAX_PARAMETERS:
        caption += f" The bars show the {_MAX_PARAMETERS} parameters that moved most."
    settings = {**result.settings, "tolerance": f"{result.tolerance:.4g}", "fixed": result.fixed}
    sections = {
        "Parameters": _parameters(result),
        "Input uncertainty and MSE": _accuracy(result),
        "Inputs": _inputs(result),
        "The search": _search(result) if len(result.history) > 1 else [],
    }
    overview = [Plot(plot_correction(result), caption, name="correction")]
    return page_of(result, "featcal: input-bias correction", sections, settings, overview)


def _parameters(result: InputBiasResult) -> list[Block]:
    caption = (
        "Run the simulator with the recalibrated values. They suit this output and these fixed "
        "parameters only; as a description of the inputs, the fitted values remain the best."
        if result.status == "corrected"
        else "Nothing was changed: the recalibrated values are the fitted ones."
    )
    return [Table(result.table, caption)]


def _accuracy(result: InputBiasResult) -> list[Block]:
    table = result.accuracy.rename_axis("correction").reset_index()
    table = table.rename(columns={"input_uncertainty": "input uncertainty", "mse": "MSE"})
    caption = (
        "Input uncertainty is the output's variance over data sets of this size, without "
        "simulation noise; the MSE adds the squared bias."
    )
    if result.status != "corrected":
        return [Table(table.head(1), caption)]
    blocks: list[Block] = [
        Table(table, f"{caption} The second row, by a double bootstrap, corrects each data set.")
    ]
    if abs(table["bias"][1]) > abs(table["bias"][0]) / 2:
        blocks.append(
            Text(
                "Much bias remains, perhaps with the other sign: the output bends too sharply "
                "within the inputs' uncertainty for the bootstrap to follow. More data would help."
            )
        )
    if table["MSE"][1] > table["MSE"][0]:
        blocks.append(
            Text(
                "The correction is estimated to add more variance than it removes bias. For the "
                "least error in this one study keep the fitted values; recalibrate where errors "
                "add up over many studies or submodels."
            )
        )
    return blocks


def _inputs(result: InputBiasResult) -> list[Block]:
    blocks: list[Block] = []
    if result.status == "corrected":
        caption = (
            "Moves are in standard errors; a share is the input's part of the output's change."
        )
        if result.settings["distance"] == "likelihood":
            caption += " The inputs at the top also cause most of the input uncertainty."
        blocks.append(Table(result.inputs, caption, rest="result.inputs"))
    caption = "Points far from the line mean a wrong family, whose bias is not corrected."
    if len(result.inputs) > _MAX_INPUTS:
        caption += f" The first {_MAX_INPUTS} inputs are shown."
    return [*blocks, Plot(plot_fits(result), caption, name="fits")]


def _search(result: InputBiasResult) -> list[Block]:
    caption = "Each step goes to the nearest parameters that a linear model puts on target."
    if result.status != "corrected":
        caption += " The search did not get there, so none of these steps was kept."
    steps = Details("Every iterate", [Table(result.history, rest="result.history")])
    return [Plot(plot_search(result), caption, name="search"), steps]


def plot_correction(result: InputBiasResult) -> Figure:
    """The outputs over resamples with the target, and how far each parameter moved."""
    bars = min(len(result.table), _MAX_PARAMETERS) if result.status == "corrected" else 0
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
    names = list(result.inputs["input"][:_MAX_INPUTS])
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
    largest = moves.abs().nlargest(_MAX_PARAMETERS).index[::-1]
    places = np.arange(len(largest))
    panel.barh(places, moves[largest], height=0.6, color=style.ELIGIBLE)
    panel.set_yticks(places, [style.as_text(name, 24) for name in table["parameter"][largest]])
    panel.axvline(0, color=style.FAILED, linewidth=1)
    panel.xaxis.set_major_locator(MaxNLocator(5))
    padding = max(0.6, (7 - len(largest)) / 2)
    panel.set(xlabel="change, in standard errors", ylim=(-padding, len(largest) - 1 + padding))
