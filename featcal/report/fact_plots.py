"""Drawing one stylized fact of one set of runs on given axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from featcal.realism.digest import column_means
from featcal.realism.facts import Facts
from featcal.report.panels import finite, plain_ticks
from featcal.report.style import FAINT

_ECDF_POINTS = 200


def draw_curve(axes: Axes, facts: Facts, name: str, colour: str, **style: Any) -> np.ndarray:
    """A fact's mean over runs, against its scales or lags."""
    means = column_means(facts.values[name])
    axes.plot(curve_positions(facts, name), means, **{"color": colour, **style})
    return means


def draw_error_band(axes: Axes, facts: Facts, name: str, colour: str) -> None:
    """Two standard errors either side of the mean over runs."""
    values = facts.values[name].astype(float)
    means, counts = column_means(values), np.isfinite(values).sum(axis=0)
    errors = np.sqrt(column_means((values - means) ** 2) / np.where(counts > 1, counts - 1, np.nan))
    low, high = means - 2 * errors, means + 2 * errors
    axes.fill_between(curve_positions(facts, name), low, high, color=colour, alpha=0.18, lw=0)


def curve_positions(facts: Facts, name: str) -> np.ndarray:
    if name == "kurtosis":
        return np.array(facts.scales.kurtosis_steps)
    return np.arange(1, facts.values[name].shape[1] + 1)


def label_curve(axes: Axes, facts: Facts, name: str, ticks: int = 5) -> None:
    axes.axhline(0, color=FAINT, linewidth=1, zorder=0)
    if name == "kurtosis":
        steps = facts.scales.kurtosis_steps
        shown = steps[:: -(-len(steps) // ticks)]
        axes.set_xscale("log")
        axes.set_xticks(shown, [facts.settings.duration(scale) for scale in shown])
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        plain_ticks(axes.xaxis, ticks, whole=True)
    plain_ticks(axes.yaxis)


def compress_heights(axes: Axes) -> None:
    """A scale that is linear near zero and logarithmic beyond, as kurtosis needs."""
    axes.set_yscale("asinh")
    low, high = np.sinh(np.arcsinh(axes.dataLim.intervaly) + np.array([-0.2, 0.2]))
    axes.set_ylim(low, high)
    ticks = [tick for tick in (-1, 0, 1, 3, 10, 30, 100, 300, 1000, 10_000) if low <= tick <= high]
    if len(ticks) >= 3:
        axes.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    else:
        plain_ticks(axes.yaxis)
    axes.yaxis.set_minor_locator(NullLocator())


def draw_ecdf(axes: Axes, values: np.ndarray, colour: str, **style: Any) -> None:
    if len(values := finite(values)):
        levels = np.linspace(0, 1, _ECDF_POINTS + 1)
        quantiles = np.quantile(values, levels, method="inverted_cdf")
        axes.step(quantiles, levels, **{"where": "pre", "color": colour, **style})


def bulk_limits(samples: Sequence[np.ndarray], trim: float = 0.02) -> tuple[float, float]:
    """Limits that a few wild values do not stretch."""
    ends = [np.quantile(values, [trim, 1 - trim]) for values in map(finite, samples) if len(values)]
    low, high = (float(np.min(ends)), float(np.max(ends))) if ends else (0.0, 0.0)
    margin = 0.05 * (high - low) if high - low > 1e-6 * abs(high) else 0.5 * (abs(high) or 1.0)
    return low - margin, high + margin
