"""The report of bounds on a performance measure."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from featcal.calibration.bounds import BoundsResult
from featcal.report import style
from featcal.report.page import Page, Plot, Sections, Table, page_of


def plot_bounds(result: BoundsResult) -> Figure:
    """Each eligible candidate's estimate and Monte Carlo interval, lowest first."""
    figure, [[axes]] = style.new_figure(size=(style.WIDTH, 3.4))
    rows = result.table.dropna(subset="estimate").sort_values("estimate")
    rank = np.arange(1, len(rows) + 1)
    axes.vlines(rank, rows["estimate_low"], rows["estimate_high"], color=style.ELIGIBLE, alpha=0.4)
    axes.plot(rank, rows["estimate"], ".", color=style.ELIGIBLE)
    for bound in filter(np.isfinite, (result.low, result.high)):
        axes.axhline(bound, color=style.MUTED, linestyle="--")
    axes.set(xlabel="eligible candidates, by estimate", ylabel="measure")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def build_page(result: BoundsResult) -> Page:
    plot = Plot(plot_bounds(result), "The dashed lines are the bounds.", "bounds")
    sections: Sections = {"The measure over the set": [plot, Table(result.table)]}
    settings = {name: value for name, value in result.settings.items() if name != "caveats"}
    lines = [line for line in result.summary().splitlines() if line not in result.warnings]
    return page_of(result, "featcal: performance bounds", sections, settings, verdict=lines)
