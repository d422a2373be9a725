"""A grid of ratios to a limit: blue within it, and deeper orange the further beyond."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba

from featcal.report.panels import swatch
from featcal.report.style import FAINT, OBSERVED

_WITHIN = "#a6cee8"
_BEYOND = LinearSegmentedColormap.from_list("beyond", ["#fdf0d3", "#f0b541", "#de7a26"])
_DEEPEST_RATIO = 10
_MOST_WRITTEN = (30, 25)  # rows and columns in which the numbers still fit


def draw_ratio_grid(
    axes: Axes, ratios: np.ndarray, within: np.ndarray, beyond: np.ndarray, names: tuple[str, str]
) -> dict[str, Artist]:
    """Returns the legend's entries. A cell that is neither within nor beyond is grey."""
    rows, columns = ratios.shape
    depth = np.log(np.nan_to_num(ratios, nan=1.0).clip(1, _DEEPEST_RATIO)) / np.log(_DEEPEST_RATIO)
    colours = np.array(_BEYOND(depth))
    colours[~beyond] = to_rgba(FAINT)
    colours[within] = to_rgba(_WITHIN)
    if ratios.size:
        corners = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
        axes.pcolormesh(*corners, colours, edgecolors="white", linewidth=1)
    if rows <= _MOST_WRITTEN[0] and columns <= _MOST_WRITTEN[1]:
        for (row, column), ratio in np.ndenumerate(ratios):
            axes.text(column, row, _short(ratio), ha="center", va="center", size=8.5, c=OBSERVED)
    axes.set_ylim(rows - 0.5, -0.5)
    axes.tick_params(length=0, labelcolor=OBSERVED)
    axes.spines[:].set_visible(False)
    entries: dict[str, Artist] = {names[0]: swatch(_WITHIN, 1), names[1]: swatch("#f0b541", 1)}
    return entries | ({"no verdict": swatch(FAINT, 1)} if (~within & ~beyond).any() else {})


def _short(ratio: float) -> str:
    if np.isnan(ratio):
        return ""
    return f"{ratio:.1f}" if ratio < 9.95 else f"{ratio:.0f}" if ratio < 99.5 else ">99"
