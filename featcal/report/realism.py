"""The page and plots for the stylized facts of a user's own series."""

import dataclasses

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy.special import erfc, ndtr

from featcal.realism.facts import Facts
from featcal.realism.result import RealismResult
from featcal.report import fact_plots
from featcal.report.page import Page, Plot, Sections, Table, Text, page_of
from featcal.report.panels import (
    finite,
    legend,
    note,
    panel_grid,
    plain_ticks,
    shared_bins,
    shares,
    stroke,
    swatch,
    title,
)
from featcal.report.style import ELIGIBLE, FAILED, OBSERVED

_USUAL_TAILS = (
    "Traded prices usually have heavy tails, with a tail index between 2 and 5, and grow more "
    "normal over longer times, so that their kurtosis falls."
)
_USUAL_MEMORY = (
    "Returns of liquid markets show little autocorrelation, while their squares stay positively "
    "correlated over many lags: volatility comes in clusters. In equities a fall tends to raise "
    "volatility, which makes the return-volatility correlation negative."
)


def build_page(result: RealismResult) -> Page:
    facts = result.facts
    band = (
        "Lines are means over runs, with two standard errors shaded. With m returns a run, "
        "even independent ones average about -1/m."
        if len(facts) > 1
        else "Independent returns would mostly stay between the dotted lines."
    )
    tails = "The return distribution, its tails, and kurtosis by time scale."
    memory = f"Autocorrelation of returns and of their squares. {band}"
    sections: Sections = {
        "Tails": [Text(_USUAL_TAILS), Plot(plot_tails(result), tails, "tails")],
        "Memory": [Text(_USUAL_MEMORY), Plot(plot_memory(result), memory, "memory")],
    }
    if "spread" in facts.values:
        caption = "The distribution of the spread, in the prices' unit."
        sections["Spread"] = [Plot(plot_spread(result), caption, "spread")]
    table, caption = result.table, "Each measure is averaged over the runs on which it is defined."
    if len(facts) == 1:
        table, caption = table[["fact", "measure", "mean"]].rename(columns={"mean": "value"}), ""
    settings = {**dataclasses.asdict(facts.settings), **dataclasses.asdict(facts.scales)}
    sections["All measures"] = [Table(table, caption)]
    shown = "the series" if len(facts) == 1 else f"the first {len(result.paths)} runs"
    paths = Plot(plot_paths(result), f"The path of {shown}, from its start.", "paths")
    return page_of(result, "featcal: stylized facts", sections, settings, [paths])


def plot_paths(result: RealismResult) -> Figure:
    """The first runs, as cumulative returns.

    Args:
        result: What `stylized_facts` returned.

    Returns:
        A new matplotlib figure.
    """
    figure, panels = panel_grid(1, 1, height=2.0, left=0.9, top=-0.25)
    colours = (ELIGIBLE, OBSERVED, "#e69f00", "#009e73", "#cc79a7")
    for path, colour in zip(result.paths, colours, strict=False):
        panels[0].plot(result.path_steps, path, color=colour, linewidth=0.9)
    unit = result.facts.settings.unit
    panels[0].set(xlabel="step", ylabel=f"cumulative {unit}", xlim=(0, result.length))
    plain_ticks(panels[0].xaxis, 8, whole=True)
    plain_ticks(panels[0].yaxis)
    return figure


def plot_tails(result: RealismResult) -> Figure:
    """The return distribution and its tails beside a normal one's, and kurtosis by scale.

    Args:
        result: What `stylized_facts` returned.

    Returns:
        A new matplotlib figure.
    """
    facts = result.facts
    figure, panels = panel_grid(3, 3, height=2.4, top=0.3, gap=(0.85, 0))
    returns = finite(facts.values["return_distribution"])
    title(panels[0], facts.describe("return_distribution").capitalize())
    title(panels[1], "Their tails")
    if len(returns) and returns.std() > 1e-6 * abs(returns.mean()):
        _draw_distribution(panels[0], returns, facts.settings.unit)
        _draw_survival(panels[1], returns)
    else:
        note(panels[0], "all returns are equal")
        note(panels[1], "all returns are equal")
    _draw_fact(panels[2], facts, "kurtosis", "Excess kurtosis", "time scale")
    legend(figure, {"data": swatch(ELIGIBLE), "normal, same variance": stroke(OBSERVED, "--")})
    return figure


def plot_memory(result: RealismResult) -> Figure:
    """Autocorrelation of returns and of squared returns, by lag.

    Args:
        result: What `stylized_facts` returned.

    Returns:
        A new matplotlib figure.
    """
    facts = result.facts
    figure, panels = panel_grid(2, 2, height=2.4, top=0.0, gap=(0.9, 0))
    for axes, name, what, steps in (
        (panels[0], "autocorrelation", "returns", facts.scales.return_steps),
        (panels[1], "volatility_clustering", "squared returns", facts.scales.clustering_steps),
    ):
        heading = f"Autocorrelation of {what} over {facts.settings.duration(steps)}"
        _draw_fact(axes, facts, name, heading, "lag")
        if len(facts) == 1:
            for sign in (-1, 1):
                axes.axhline(sign * 2 / np.sqrt(result.length // steps), color=FAILED, ls=":")
    return figure


def plot_spread(result: RealismResult) -> Figure:
    """The distribution of ask minus bid.

    Args:
        result: What `stylized_facts` returned for quotes.

    Returns:
        A new matplotlib figure.
    """
    figure, panels = panel_grid(1, 1, height=2.2, width=5.4, top=-0.25)
    spreads = result.facts.values.get("spread", np.empty(0))
    if not len(finite(spreads)):
        note(panels[0], "no quotes with both a bid and an ask")
    edges = shared_bins([spreads], 40)
    panels[0].stairs(shares(spreads, edges), edges, fill=True, color=ELIGIBLE, alpha=0.6)
    panels[0].set(xlabel="ask minus bid", ylabel="share of steps")
    plain_ticks(panels[0].xaxis, 7)
    return figure


def _draw_fact(axes: Axes, facts: Facts, name: str, heading: str, across: str) -> None:
    means = fact_plots.draw_curve(axes, facts, name, ELIGIBLE, marker="o", markersize=3.5)
    fact_plots.draw_error_band(axes, facts, name, ELIGIBLE)
    fact_plots.label_curve(axes, facts, name)
    title(axes, heading)
    axes.set_xlabel(across)
    if np.isnan(means).all():
        note(axes, "undefined for these runs")


def _draw_distribution(axes: Axes, returns: np.ndarray, unit: str) -> None:
    edges = shared_bins([returns], 41, trim=0.0005)
    heights = shares(returns, edges)
    floor = heights[heights > 0].min() / 2
    normal = np.diff(ndtr((edges - returns.mean()) / returns.std()))
    axes.stairs(
        np.maximum(heights, floor), edges, baseline=floor, fill=True, color=ELIGIBLE, alpha=0.6
    )
    axes.plot((edges[1:] + edges[:-1]) / 2, normal, "--", color=OBSERVED, linewidth=1.2)
    axes.set(yscale="log", ylim=(floor, 1.5), xlabel=unit, ylabel="share of returns")
    plain_ticks(axes.xaxis)


def _draw_survival(axes: Axes, returns: np.ndarray) -> None:
    sizes = np.sort(np.abs(returns - returns.mean()))[::-1] / returns.std()
    ranks = np.unique(np.geomspace(1, len(sizes), 300).astype(int))
    ranks = ranks[sizes[ranks - 1] > 0.25]
    grid = np.geomspace(0.25, 6, 60)
    axes.plot(sizes[ranks - 1], ranks / len(sizes), ".", color=ELIGIBLE, markersize=4)
    axes.plot(grid, erfc(grid / np.sqrt(2)), "--", color=OBSERVED, linewidth=1.2)
    axes.set(xscale="log", yscale="log", ylim=(0.5 / len(sizes), 1.5))
    axes.set(xlabel="size, in standard deviations", ylabel="share of returns this large")
    ticks = [tick for tick in (0.5, 1, 2, 5, 10, 20, 50, 200) if tick <= max(6, sizes[0])]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())
