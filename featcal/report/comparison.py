"""One table and one plot for several calibrations, such as the jobs of a multirun."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from featcal.calibration.result import CalibrationResult
from featcal.core import storage
from featcal.core.errors import InputError
from featcal.inference.result import InferenceResult
from featcal.inference.tables import interval_table
from featcal.report.panels import legend, mark, panel_grid, plain_ticks, stroke
from featcal.report.parameter_axes import ParameterAxis, parameter_axes, true_rows
from featcal.report.ratio_grid import draw_ratio_grid
from featcal.report.set_plots import MOST_NUMBERED
from featcal.report.style import ELIGIBLE, REJECTED, TRUTH, as_text
from featcal.report.verdicts import Verdicts, threshold_ratios
from featcal.report.writer import to_png
from featcal.space.limits import CIRCLE

Results = Mapping[str, CalibrationResult]

_MOST_PLOTTED = 100
_MOST_LISTED = 20
_MOST_PANELS, _COLUMNS = 12, 3


def write_comparison(results: Results, folder: storage.PathLike) -> pd.DataFrame:
    """Write `comparison.csv` and `comparison.png` for several calibrations or inferences.

    Args:
        results: Those results by label.
        folder: Where they go.

    Returns:
        The table, with a row for each result.
    """
    _check(results)
    table = pd.DataFrame([_row(label, result) for label, result in results.items()])
    storage.write_csv(Path(folder) / "comparison.csv", table)
    with matplotlib.style.context("default"):
        storage.write_bytes(Path(folder) / "comparison.png", to_png(plot_comparison(results)))
    return table


def plot_comparison(results: Results) -> Figure:
    """Every verdict where the results share a short list of candidates; else the sets' sizes.

    Results of `infer` show each parameter's interval instead.

    Args:
        results: Calibrations or inferences by label.

    Returns:
        A new matplotlib figure.
    """
    _check(results)
    shown = dict(list(results.items())[:_MOST_PLOTTED])
    labels = [as_text(label, 44) for label in shown]
    inferences = [result for result in shown.values() if isinstance(result, InferenceResult)]
    if len(inferences) == len(shown):
        return _plot_intervals(labels, inferences)
    counts = [_count(result) for result in shown.values()]
    left, right = (0.3 + 0.072 * max(map(len, texts)) for texts in (labels, counts))
    figure, panels = panel_grid(1, 1, height=0.32 * len(shown), left=left, right=right)
    axes, rows = panels[0], range(len(shown))
    if _share_candidates(list(shown.values())):
        _draw_verdicts(figure, axes, list(shown.values()))
    else:
        axes.barh(rows, [len(result.eligible) for result in shown.values()], color=ELIGIBLE)
        axes.set(xlabel="eligible candidates", ylim=(len(shown) - 0.5, -0.5))
        axes.set_xlim(0, max(1.0, axes.get_xlim()[1]))
        plain_ticks(axes.xaxis, 6, whole=True)
    axes.set_yticks(rows, labels)
    for row, count in enumerate(counts):
        axes.annotate(
            count, (1, row), (6, 0), ("axes fraction", "data"), "offset points", va="center", size=9
        )
    if len(shown) < len(results):
        axes.set_ylabel(f"the first {len(shown)} of {len(results):,}")
    return figure


def _check(results: Results) -> None:
    is_mapping = isinstance(results, Mapping) and len(results) > 0
    if not is_mapping or not all(isinstance(r, CalibrationResult) for r in results.values()):
        raise InputError("A comparison needs a mapping from labels to calibration results.")


def _row(label: str, result: CalibrationResult) -> dict[str, Any]:
    numbers = np.flatnonzero(result.table["eligible"]) + 1
    row = {
        "run": str(label),
        "extractor": result.settings.extractor_label,
        "aggregator": result.settings.aggregator_label,
        "candidates": len(result.table),
        "eligible": len(numbers),
        "failed": len(result.failed),
        "truth": _fate_of_truth(result),
        "eligible_candidates": " ".join(map(str, numbers[:_MOST_LISTED]))
        + " …" * (len(numbers) > _MOST_LISTED),
    }
    for name, span in result.ranges().iterrows():
        if span["values"]:
            row[f"{name}_values"] = ", ".join(span["values"])
        else:
            row |= {f"{name}_low": span["low"], f"{name}_high": span["high"]}
    return row | (_answer(result) if isinstance(result, InferenceResult) else {})


def _answer(result: InferenceResult) -> dict[str, Any]:
    row = {name: getattr(result, name) for name in ("guarantee", "resolved", "fits", "fit_p_value")}
    for name, span in interval_table(result.ends, result.profiles, result.space).iterrows():
        row[f"{name}_best"] = result.estimate[name]
        if result.space.dimensions[name].categories:
            row[f"{name}_interval_values"] = ", ".join(span["values"])
        else:
            row |= {f"{name}_interval_{side}": span[side] for side in ("low", "high")}
    return row


def _fate_of_truth(result: CalibrationResult) -> str:
    verdicts, is_true = Verdicts.of(result), true_rows(result)
    for fate in ("eligible", "failed", "rejected"):
        if (getattr(verdicts, fate) & is_true).any():
            return fate
    return "not tested" if result.truth else "unknown"


def _count(result: CalibrationResult) -> str:
    failed = f", {len(result.failed):,} failed" if len(result.failed) else ""
    return f"{len(result.eligible):,} of {len(result.table):,}{failed}"


def _share_candidates(results: list[CalibrationResult]) -> bool:
    first, *others = (result.table[list(result.parameters)] for result in results)
    return len(first) <= MOST_NUMBERED and all(first.equals(other) for other in others)


def _draw_verdicts(figure: Figure, axes: Axes, results: list[CalibrationResult]) -> None:
    ratios = np.array([threshold_ratios(result.table) for result in results])
    verdicts = [Verdicts.of(result) for result in results]
    eligible = np.array([verdict.eligible for verdict in verdicts])
    rejected = np.array([verdict.rejected for verdict in verdicts])
    entries = draw_ratio_grid(axes, ratios, eligible, rejected, ("eligible", "rejected"))
    count = ratios.shape[1]
    numbers = range(1, count + 1, 1 if count <= 25 else 2)
    axes.set_xticks([number - 1 for number in numbers], [str(number) for number in numbers])
    axes.set_xlabel("candidate (cells: statistic / threshold)")
    for row, column in np.argwhere([true_rows(result) for result in results]):
        corner = (column - 0.45, row - 0.45)
        frame = Rectangle(corner, 0.9, 0.9, fill=False, edgecolor=TRUTH, linewidth=1.5)
        entries["truth"] = axes.add_patch(frame)
    legend(figure, entries)


def _plot_intervals(labels: list[str], results: list[InferenceResult]) -> Figure:
    """A row for each result. A parameter has the scale that it has in the first result with it."""
    by_name: dict[str, ParameterAxis] = {}
    for result in results:
        for axis in parameter_axes(result, result.space.names):
            by_name.setdefault(axis.name, axis)
    shown = list(by_name.values())[:_MOST_PANELS]
    columns, left = min(len(shown), _COLUMNS), 0.3 + 0.072 * max(map(len, labels))
    figure, panels = panel_grid(
        len(shown), columns, height=0.32 * len(results), gap=(0.3, 0.7), left=left
    )
    for axis, (place, axes) in zip(shown, panels.items(), strict=True):
        places = [x for row, each in enumerate(results) for x in _draw_row(axes, axis, row, each)]
        if not axis.is_category:
            margin = 0.1 * np.ptp(places) or 0.5
            axis = replace(axis, low=min(places) - margin, high=max(places) + margin)
        axes.set(xlim=axis.limits, ylim=(len(results) - 0.5, -0.5), xlabel=axis.label(20))
        axis.set_ticks(axes.xaxis, 6 if columns == 1 else 3)
        axes.set_yticks(range(len(results)), labels)
        axes.tick_params(labelleft=not place % columns)
    entries = {"best point": mark(ELIGIBLE), "interval": stroke(ELIGIBLE)}
    if not all(result.fits for result in results):
        entries["the model does not fit"] = stroke(REJECTED)
    if any(result.truth for result in results):
        entries["truth"] = mark(TRUTH, "d")
    legend(figure, entries)
    return figure


def _draw_row(axes: Axes, axis: ParameterAxis, row: int, result: InferenceResult) -> list[float]:
    """Returns the positions that it took."""
    own = result.space.dimensions.get(axis.name)
    if own is None or bool(own.categories) != axis.is_category:
        return []
    span = interval_table(result.ends, result.profiles, result.space).loc[axis.name]
    colour, truth = ELIGIBLE if result.fits else REJECTED, (result.truth or {}).get(axis.name)
    with np.errstate(all="ignore"):  # another result's log scale may have no place for a value
        ends = axis.place(span["values"] if axis.is_category else [span["low"], span["high"]])
        best = axis.place([result.estimate[axis.name]])
        true = axis.place([] if truth is None else [truth])
    if axis.is_category:
        axes.plot(ends, np.full(len(ends), row), "_", color=colour, markersize=18)
    else:
        if span["low_limit"] == CIRCLE:
            ends = np.array([axis.low, axis.high])
        elif ends[0] > ends[1]:  # it wraps round this axis
            ends = np.array([axis.low, ends[1], np.nan, ends[0], axis.high])
        axes.plot(ends, np.full(len(ends), row), color=colour)
    axes.plot(best, np.full(len(best), row), "o", color=colour, markersize=5)
    axes.plot(true, np.full(len(true), row), "d", color=TRUTH, markersize=5)
    return [place for place in (*ends, *best, *true) if np.isfinite(place)]
