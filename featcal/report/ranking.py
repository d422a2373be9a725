"""The report of a ranking of models."""

import numpy as np
from matplotlib.figure import Figure

from featcal.model_choice.result import ModelRanking
from featcal.report.page import Page, Plot, Table, page_of
from featcal.report.panels import legend, mark, panel_grid, plain_ticks
from featcal.report.style import ELIGIBLE, FAILED, FAINT, REJECTED, as_text

_FEATURES_DRAWN, _FEATURES_LISTED = 10, 40
_MARKERS = "osD^vP"


def plot_ranking(result: ModelRanking) -> Figure:
    """Each model's gap behind the best, with its standard error.

    Args:
        result: What `compare_models` returned.

    Returns:
        A new matplotlib figure.
    """
    table, names = result.table, [as_text(name, 30) for name in result.table.index]
    left = 0.4 + 0.08 * max(map(len, names))
    figure, panels = panel_grid(1, 1, height=0.4 * len(table), width=6, left=left)
    for row, (gap, error, eligible) in enumerate(table[["gap", "error", "eligible"]].to_numpy()):
        panels[0].errorbar(gap, row, xerr=error, fmt="o", color=ELIGIBLE if eligible else REJECTED)
    panels[0].axvline(0, color=FAILED, linewidth=0.8)
    panels[0].set(xlabel="log likelihood behind the best", ylim=(len(table) - 0.5, -0.5))
    panels[0].set_yticks(range(len(table)), names)
    plain_ticks(panels[0].xaxis, 7)
    legend(figure, {"eligible": mark(ELIGIBLE), "beaten by a rival": mark(REJECTED)})
    return figure


def plot_misses(result: ModelRanking) -> Figure:
    """The features in which the data lie furthest from some model, for the first six models.

    Args:
        result: What `compare_models` returned.

    Returns:
        A new matplotlib figure.
    """
    table = result.features.iloc[: len(_MARKERS), :_FEATURES_DRAWN]
    names, rows = [as_text(name, 50) for name in table.columns], np.arange(table.shape[1])
    left = 0.4 + 0.068 * max(map(len, names))
    figure, panels = panel_grid(1, 1, height=0.3 * len(names), width=5.5, left=left)
    axes, entries = panels[0], {}
    axes.axvspan(-2, 2, color=FAINT, alpha=0.6, linewidth=0)
    for place, (name, values) in enumerate(table.iterrows()):
        shift = 0.5 * ((place + 0.5) / len(table) - 0.5)
        axes.plot(values, rows + shift, _MARKERS[place], color=f"C{place}", markersize=5)
        entries[f"{place + 1}. {as_text(name, 14)}"] = mark(f"C{place}", _MARKERS[place])
    axes.set(xlabel="standard deviations above the model", ylim=(len(names) - 0.5, -0.5))
    axes.set_yticks(rows, names)
    plain_ticks(axes.xaxis, 7)
    legend(figure, entries)
    return figure


def build_page(result: ModelRanking) -> Page:
    misses = result.features.T[:_FEATURES_LISTED].round(1).reset_index(names="(feature)")
    about = "Where the data lie. Among many features, chance alone takes some beyond the grey band."
    drawn, listed = Plot(plot_misses(result), about, "misses"), Table(misses, rest="features.csv")
    gaps = Plot(plot_ranking(result), "Each bar is one standard error to either side.", "ranking")
    return page_of(
        result,
        "featcal: ranking of models",
        {"Where each misses": [drawn, listed]},
        result.settings,
        [Table(result.table.reset_index()), gaps],
        verdict=[line.strip() for line in result.summary().splitlines()],
    )
