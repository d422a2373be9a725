"""The report of a forecast, and its fan chart."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from featcal.forecasting.result import GRID, ForecastResult
from featcal.report.page import Page, Plot, Table, page_of
from featcal.report.panels import BANDS, draw_bands, legend, panel_grid, plain_ticks, stroke
from featcal.report.style import ELIGIBLE, FAILED, OBSERVED, as_text

_MOST_OUTPUTS, _FEWEST_SHOWN, _MARKED = 6, 30, 60


def plot_forecast(result: ForecastResult) -> Figure:
    """A fan chart after the last observed steps; or the distribution of a measure.

    Args:
        result: What `forecast` returned.

    Returns:
        A new matplotlib figure, with a panel for each of the first six outputs.
    """
    groups = list(result.table.groupby("output", sort=False))[:_MOST_OUTPUTS]
    height = 2.8 if len(groups) == 1 else 1.7
    figure, panels = panel_grid(len(groups), 1 + (len(groups) > 2), height=height, left=0.9)
    if result.is_of_measure:
        _draw_measure(panels[0], result)
        legend(
            figure, {"its distribution": stroke(ELIGIBLE), "5%, 50% and 95%": stroke(FAILED, "--")}
        )
        return figure
    for axes, (name, ahead) in zip(panels.values(), groups, strict=True):
        past = result.history[result.history["output"] == name]
        past = past[-max(3 * len(ahead), _FEWEST_SHOWN) :]
        marker = "o" if len(past) <= _MARKED else None
        axes.plot(past["step"], past["value"], color=OBSERVED, linewidth=1, marker=marker, ms=3)
        bands = ahead.assign(x=ahead["step"].astype(float))
        if len(bands) == 1:  # one step has no width to fill
            bands = bands.iloc[[0, 0]].assign(x=[0.7, 1.3])
        draw_bands(axes, bands)
        axes.axvline(0.5, color=FAILED, linewidth=0.8, linestyle="--")
        axes.set(xlabel="steps after the last observed one", ylabel=as_text(name, 20))
        plain_ticks(axes.xaxis, 8, whole=True)
        plain_ticks(axes.yaxis, 5)
    legend(figure, {"observed": stroke(OBSERVED), **BANDS})
    return figure


def _draw_measure(axes: Axes, result: ForecastResult) -> None:
    axes.plot(result.grid[0], GRID, color=ELIGIBLE)
    for value in np.ravel(result.table[["q05", "q50", "q95"]]):
        axes.axvline(value, color=FAILED, linewidth=0.8, linestyle="--")
    axes.set(xlabel="the measure", ylabel="chance of no more", ylim=(0, 1))
    plain_ticks(axes.xaxis, 8)


def build_page(result: ForecastResult) -> Page:
    caption = "What comes next, given the observed history, if the model is right."
    table = Table(result.table, "A column q05 is the 5% quantile.")
    plot = Plot(plot_forecast(result), caption, "forecast")
    return page_of(result, "featcal: forecast", {"The forecast": [plot, table]}, result.settings)
