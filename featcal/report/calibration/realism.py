"""The stylized facts of candidates beside those of the observed runs: their section and plots."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from featcal.calibration.result import CalibrationResult
from featcal.core.errors import InputError, unknown_name
from featcal.realism.facts import FACT_NAMES, Facts
from featcal.realism.settings import RealismSettings
from featcal.report import fact_plots
from featcal.report.calibration.shown import colour_of, is_eligible, rows_with_evidence
from featcal.report.page import Block, Details, Heading, Plot, Table, Text
from featcal.report.panels import (
    finite,
    legend,
    log_ticks,
    note,
    panel_grid,
    plain_ticks,
    shared_bins,
    shares,
    stroke,
    swatch,
    title,
)
from featcal.report.ratio_grid import draw_ratio_grid
from featcal.report.style import ELIGIBLE, OBSERVED, REJECTED
from featcal.report.tables import numbered

# The facts that get a panel for each candidate, with their captions.
_PANEL_FACTS = {
    "return_distribution": "Return distributions, on a log scale so that the tails show.",
    "autocorrelation": "How the autocorrelation of returns varies from run to run.",
    "volatility_clustering": "The mean at each lag, with two standard errors in grey.",
}
_MOST_COMPARED = 24
_MOST_PANELS = 18
_CURVES = ("kurtosis", "volatility_clustering")
_SMALLEST_SHARE = 1e-4


def realism_blocks(result: CalibrationResult) -> list[Block]:
    stored = result.evidence.candidates
    with_facts = [row for row in rows_with_evidence(result) if stored[row].facts]
    if result.realism is None or not with_facts:
        return []
    text = (
        "Stylized facts are the habits of real prices: heavy tails, little autocorrelation, "
        "clustered volatility. They are a second opinion, and their distances play no part in "
        "the verdict."
    )
    caption = (
        "Each fact's distance from the observed runs, divided by the level that sampling noise "
        "alone exceeds 5% of the time. Even the truth is just above 1 in about one cell of twenty."
    )
    if len(result.table) > _MOST_COMPARED:
        caption += " The closest fits are shown; `result.realism` has the others."
    blocks: list[Block] = [Text(text), Plot(plot_realism(result), caption, "realism")]
    distances = numbered(result.realism.iloc[with_facts])
    blocks.append(Details("The distances and their noise levels", [Table(distances)]))
    for name, caption in _PANEL_FACTS.items():
        plot = Plot(plot_stylized_fact(result, name), caption, name)
        blocks += [Heading(FACT_NAMES[name].capitalize()), plot]
    others = Plot(plot_other_facts(result), "A line for each candidate.", "other_facts")
    blocks += [Heading("Other facts"), others]
    if len(undefined := _undefined_counts(result)):
        caption = (
            "Runs that are too short or move too little to define a fact. The plots leave them "
            "out; the distances count “undefined” as an outcome of its own."
        )
        blocks.append(Details("Runs left out of these plots", [Table(undefined, caption)]))
    return blocks


def _observed_facts(result: CalibrationResult) -> Facts:
    settings = result.evidence.realism_settings
    if settings is None or not result.evidence.observed_facts:
        raise InputError("This result has no stylized facts: its runs were not taken as prices.")
    return Facts.from_arrays(result.evidence.observed_facts, RealismSettings(**settings))


def plot_realism(result: CalibrationResult) -> Figure:
    """Each fact's distance from the observed runs over its noise level, for the closest fits.

    Args:
        result: A calibration that compared stylized facts.

    Returns:
        A new matplotlib figure.

    Raises:
        InputError: If it compared none.
    """
    names = list(_observed_facts(result).values)
    if result.realism is None:
        raise InputError("This result has no distances between stylized facts.")
    rows = list(_candidate_facts(result, None, _MOST_COMPARED))
    distances, noise = (
        result.realism.iloc[rows]
        .reindex(columns=[f"{name}_{part}" for name in names])
        .to_numpy(float)
        for part in ("distance", "noise")
    )
    with np.errstate(all="ignore"):
        ratios = np.where(distances == 0, 0.0, distances / noise).T
    width = 0.5 * len(rows)
    figure, panels = panel_grid(1, 1, height=0.32 * len(names), width=width, left=2.05, bottom=0.7)
    axes = panels[0]
    entries = draw_ratio_grid(
        axes, ratios, ratios <= 1, ratios > 1, ("within noise", "beyond noise")
    )
    axes.set_yticks(range(len(names)), [FACT_NAMES[name] for name in names])
    turned = any(row >= 999 for row in rows)
    axes.set_xticks(range(len(rows)), [str(row + 1) for row in rows], rotation=45 * turned)
    for label, row in zip(axes.get_xticklabels(), rows, strict=True):
        if is_eligible(result, row):
            label.set(color=ELIGIBLE, weight="bold")
    axes.set_xlabel("candidate" + (" (eligible in bold blue)" if len(result.eligible) else ""))
    legend(figure, entries)
    return figure


def plot_stylized_fact(
    result: CalibrationResult, fact: str, *, candidates: Sequence[int] | None = None
) -> Figure:
    """One stylized fact, in a panel for each candidate.

    Args:
        result: A calibration that compared stylized facts.
        fact: "return_distribution", "kurtosis", "tail_index", "autocorrelation",
            "volatility_clustering", "return_volatility_correlation" or, for quotes, "spread".
        candidates: Their numbers, from 1, among those whose runs the result kept. By default the
            closest eighteen.

    Returns:
        A new matplotlib figure.
    """
    observed = _observed_facts(result)
    if fact not in observed.values:
        raise unknown_name("stylized fact", fact, observed.values)
    simulated = _candidate_facts(result, candidates, _MOST_PANELS)
    columns = min(6, len(simulated))
    figure, panels = panel_grid(
        len(simulated),
        columns,
        height=1.1 if columns > 3 else 2,
        width=3.5,
        gap=(0.18, 0.42),
        top=0.3,
        bottom=0.65,
    )
    for (place, axes), (row, facts) in zip(panels.items(), simulated.items(), strict=True):
        if fact in _CURVES:
            fact_plots.draw_error_band(axes, observed, fact, OBSERVED)
            fact_plots.draw_curve(axes, observed, fact, OBSERVED, linewidth=1.2)
            fact_plots.draw_curve(axes, facts, fact, colour_of(result, row), lw=2, marker=".")
            fact_plots.label_curve(axes, observed, fact, 3)
        else:
            _draw_histograms(axes, observed, facts, fact, colour_of(result, row))
        if not len(finite(facts.compared(fact))):
            note(axes, "undefined")
        title(axes, f"Candidate {row + 1}", fontsize=9, pad=3)
        if place % columns:
            axes.set_yticks([])
        if place + columns < len(simulated):
            axes.set_xticks([])
    _share_limits(list(panels.values()))
    figure.supxlabel(observed.describe(fact), fontsize=10, y=0.02)
    panels[0].set_ylabel("mean over runs" if fact in _CURVES else "share")
    _legend(figure, result, list(simulated))
    return figure


def plot_other_facts(result: CalibrationResult) -> Figure:
    """Kurtosis by scale, tail index, return-volatility correlation and spread, a line each.

    Args:
        result: A calibration that compared stylized facts.

    Returns:
        A new matplotlib figure.
    """
    observed, simulated = _observed_facts(result), _candidate_facts(result, None, _MOST_COMPARED)
    names = [name for name in observed.values if name not in _PANEL_FACTS]
    columns = 3 if len(names) == 3 else 2
    figure, panels = panel_grid(len(names), columns, height=2.2, gap=(0.75, 1.0), top=0.3)
    lines = [(facts, colour_of(result, row)) for row, facts in simulated.items()]
    for name, axes in zip(names, panels.values(), strict=True):
        for facts, colour in [*lines, (observed, OBSERVED)]:
            style = {"lw": 0.9, "zorder": 2} if colour == REJECTED else {"lw": 1.8, "zorder": 3}
            if name in _CURVES:
                fact_plots.draw_curve(axes, facts, name, colour, marker=".", **style)
            else:
                fact_plots.draw_ecdf(axes, facts.compared(name), colour, **style)
        title(axes, FACT_NAMES[name].capitalize())
        if name in _CURVES:
            fact_plots.label_curve(axes, observed, name)
            axes.set(xlabel="time scale", ylabel="mean excess kurtosis")
            fact_plots.compress_heights(axes)
        else:
            samples = [facts.compared(name) for facts in (observed, *simulated.values())]
            axes.set(xlim=fact_plots.bulk_limits(samples, 0.05), ylim=(0, 1.02))
            axes.set(xlabel="value", ylabel="share at or below")
            plain_ticks(axes.xaxis, 5)
    _legend(figure, result, list(simulated))
    return figure


def _undefined_counts(result: CalibrationResult) -> pd.DataFrame:
    """How many runs did not define each fact, for the observed runs and the candidates shown."""
    shown = _candidate_facts(result, None, _MOST_COMPARED)
    groups = {"observed": _observed_facts(result)}
    groups |= {f"candidate {row + 1}": facts for row, facts in shown.items()}
    rows = [
        {"source": name, "runs": len(facts), **facts.undefined()}
        for name, facts in groups.items()
        if any(facts.undefined().values())
    ]
    return pd.DataFrame(rows).rename(columns=FACT_NAMES)


def _candidate_facts(
    result: CalibrationResult, candidates: Sequence[int] | None, most: int
) -> dict[int, Facts]:
    settings, stored = _observed_facts(result).settings, result.evidence.candidates
    rows = [row for row in rows_with_evidence(result, candidates) if stored[row].facts]
    if candidates is None:
        rows = _in_reading_order(result, _from_both_verdicts(result, rows, most))
    if not rows:
        raise InputError("This result holds the stylized facts of no candidate.")
    return {row: Facts.from_arrays(stored[row].facts, settings) for row in rows}


def _from_both_verdicts(result: CalibrationResult, rows: list[int], most: int) -> list[int]:
    eligible = [row for row in rows if is_eligible(result, row)]
    rejected = [row for row in rows if not is_eligible(result, row)]
    return [*eligible[: max(most // 2, most - len(rejected))], *rejected][:most]


def _in_reading_order(result: CalibrationResult, rows: list[int]) -> list[int]:
    """A short list keeps its own order, so that a candidate is easy to find in every plot."""
    return sorted(rows) if len(result.table) <= _MOST_COMPARED else rows


def _draw_histograms(axes: Axes, observed: Facts, facts: Facts, name: str, colour: str) -> None:
    reference, values = observed.compared(name), facts.compared(name)
    if name == "return_distribution":
        # Tails show only on a log scale. The observed returns fix the range for all panels.
        reach = 1.5 * np.quantile(np.abs(finite(reference)), 0.998) if len(finite(reference)) else 0
        edges = np.linspace(-1, 1, 26) * (reach or 1e-3)
        floor = np.log10(_SMALLEST_SHARE)
        heights = [np.log10(shares(v, edges).clip(_SMALLEST_SHARE)) for v in (values, reference)]
        axes.set_ylim(floor, 0.1)
        log_ticks(axes.yaxis, floor, 0.1, 2)
    else:
        is_correlation = "correlation" in name
        edges = np.linspace(-1, 1, 22) if is_correlation else shared_bins([reference, values], 20)
        if is_correlation and len(finite(reference)):
            edges *= min(1.0, 1.3 * np.abs(finite(reference)).max()) or 1.0
        floor, heights = 0.0, [shares(values, edges), shares(reference, edges)]
        plain_ticks(axes.yaxis, 3)
    axes.stairs(heights[0], edges, baseline=floor, fill=True, color=colour, alpha=0.6)
    axes.stairs(heights[1], edges, baseline=floor, color=OBSERVED, linewidth=1.1)
    plain_ticks(axes.xaxis, 3)
    if edges[0] == -edges[-1]:
        axes.set_xticks(float(f"{0.6 * edges[-1]:.1g}") * np.array([-1, 0, 1]))


def _share_limits(panels: list[Axes]) -> None:
    across = np.array([axes.get_xlim() for axes in panels])
    up = np.array([axes.get_ylim() for axes in panels])
    for axes in panels:
        axes.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))


def _legend(figure: Figure, result: CalibrationResult, rows: list[int]) -> None:
    verdicts = {is_eligible(result, row) for row in rows}
    entries = {"eligible": swatch(ELIGIBLE)} if True in verdicts else {}
    entries |= {"rejected": swatch(REJECTED)} if False in verdicts else {}
    legend(figure, {"observed": stroke(OBSERVED), **entries})
