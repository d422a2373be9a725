"""The report of a market fitted to real quotes, and its plots."""

import json
import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from featcal.calibration.sets.ranges import extent_text, format_value, span_text
from featcal.real_market import wording
from featcal.real_market.checks import PATH_QUANTILES
from featcal.real_market.result import MarketResult
from featcal.realism.facts import FACT_NAMES, Facts
from featcal.report import fact_plots, set_plots
from featcal.report.calibration import build
from featcal.report.calibration.faults import draw_distributions
from featcal.report.page import (
    Block,
    Code,
    Details,
    Page,
    Plot,
    Sections,
    Table,
    Text,
    page_of,
    with_headline,
)
from featcal.report.panels import finite, legend, panel_grid, plain_ticks, stroke, swatch, title
from featcal.report.parameter_axes import parameter_axes
from featcal.report.style import ELIGIBLE, MUTED, OBSERVED, REJECTED, as_text
from featcal.space.limits import SETTLED

_FEATURES_SHOWN = 6
_COLOURS = {"real": OBSERVED, "fitted": ELIGIBLE, "default": REJECTED}
_NAMES = {"real": "real quotes", "fitted": "the best point", "default": "the default market"}
_CURVES = {"kurtosis": "time scale", "autocorrelation": "lag", "volatility_clustering": "lag"}
_MOODS = dict(zip(PATH_QUANTILES, ("quiet", "usual", "busy"), strict=True))


def build_page(result: MarketResult) -> Page:
    varied = parameter_axes(result)
    sections: Sections = {
        "Intervals" if len(result.eligible) else "Best point": _intervals(result),
        "Stylized facts": _facts(result),
        "Features" if result.fits else "What does not fit": _faults(result),
        "Held-out days": _checks(result),
        "Data": [Text(note) for note in result.basis.notes],
        "To run it": _recipe(result),
        "Failures": build.failures(result),
        "Points": [Details("The table", build.candidate_table(result, varied))],
    }
    caption = (
        "Runs at the 10%, 50% and 90% points of each side's volatility, from their start. They are "
        "not paired, and each row has one scale."
    )
    heading = "featcal: the market against real quotes"
    paths = Plot(plot_market_paths(result), caption, "paths")
    settings, verdict = build.shown_settings(result, varied), _verdict(result)
    return page_of(
        result, heading, sections, settings, [paths], verdict=verdict, command="calibrate"
    )


def _verdict(result: MarketResult) -> list[str]:
    """The summary without what the sections show."""
    tabled = tuple(f"{name}: " for name in (*result.space.names, "Best point"))
    tabled += ("The search used", "Ranges come from", result.basis.notes[-1])
    lines = result.summary().splitlines()
    return with_headline(line for line in lines if not line.startswith(tabled))


def _intervals(result: MarketResult) -> list[Block]:
    rows = result.intervals()
    table = pd.DataFrame({"parameter": rows.index, "best point": map(format_value, rows["best"])})
    table["box"] = [
        ", ".join(map(str, side.categories)) or span_text(side.low, side.high)
        for side in result.space.dimensions.values()
    ]
    if result.eligible.empty:
        return [Table(table, "No point passed, so there are no intervals.", "intervals.csv")]
    spans = [extent_text(row) for _, row in rows.iterrows()]
    table.insert(2, f"{100 * (1 - result.alpha):g}% interval", spans)
    table["pinned down"] = rows["pinned_down"].to_numpy()
    for side in ("low", "high"):
        table[f"{side} end"] = rows[f"{side}_limit"].replace(SETTLED, "data").to_numpy()
    caption = (
        "The set's ranges, which hold all parameters at once. Not every combination of values in "
        "them fits. One that covers 80% of the box is not pinned down, and one with an unsettled "
        "end only so far. An end is set by the data or the box, or is unsettled and may lie "
        "further out."
    )
    figure = set_plots.plot_ranges(result)
    return [
        Table(table, caption, "intervals.csv"),
        Plot(figure, "Each tested point along each parameter.", "ranges"),
    ]


def _facts(result: MarketResult) -> list[Block]:
    table = result.likeness.table
    real = result.likeness.facts["real"]
    shown = pd.DataFrame(
        {
            "fact": table["fact"],
            "measure": [real.describe(name) for name in real.values],
            "best point": table["fitted"].round(3),
            "default market": table["default"].round(3),
            "nearer": table["fitted"] < table["default"],
            "noise": table["noise"].round(3),
        }
    )
    caption = (
        "Each fact's KS distance from the real quotes. Independent runs of one market would exceed "
        "the noise level 5% of the time. These measures were not fitted, though the fitted "
        "features include the mean spread, and kurtosis and clustering of their own."
    )
    figure = plot_market_facts(result)
    return [Plot(figure, "Grey is two standard errors.", "facts"), Table(shown, caption)]


def _faults(result: MarketResult) -> list[Block]:
    table = result.features().reset_index()
    columns = ["feature", "difference", "distance", "limit", "strict_limit", "effective_runs"]
    beyond = table[table["distance"] > table["strict_limit"]]
    if result.fits:
        text = "No feature is at fault at the best point."
        if len(beyond):
            text += " Those in the table would be, if the windows were independent."
    else:
        beyond = table[table["at_fault"]]
        text = (
            "Even at its best point the market differs from the quotes in the features of the "
            "table, by more than chance and dependence explain. The box may leave out a better "
            "point, or the market may lack a rule that these quotes follow."
        )
    caption = (
        "A feature is at fault if its KS distance passes the limit. The strict limit is that for "
        "independent runs. The spread's distance is 1 if its mean is outside the band, and else 0."
    )
    figure = plot_market_faults(result)
    return [
        Text(text),
        Plot(figure, "How the furthest features vary from run to run.", "faults"),
        *([Table(beyond[columns].round(3), caption, "features.csv")] if len(beyond) else []),
        Details("Every feature", [Table(table.round(3), caption, "features.csv")]),
    ]


def _checks(result: MarketResult) -> list[Block]:
    checks = result.checks
    roles = checks["held_out"].map({True: "held out", False: "fitted"})
    table = pd.DataFrame(
        {
            "days": roles + ": " + checks["tested_on"].map(wording.days_text),
            "runs": checks["runs"].astype(str) + ", as " + checks["taken_as"],
            "statistic / threshold": (checks["statistic"] / checks["threshold"]).round(2),
            "p-value": checks["p_value"],
            "passes": checks["eligible"],
            "at fault": checks["furthest"].mask(checks["eligible"], ""),
        }
    )
    caption = (
        f"Each best point against {result.basis.check_runs:,} fresh runs. Only a held-out row "
        "is a fair test: its point was chosen on the fitted days above it."
    )
    return [Table(table, caption, "checks.csv")]


def _recipe(result: MarketResult) -> list[Block]:
    code = (
        "import numpy as np\nfrom featcal.simulators import Market\n\n"
        f"params = {json.dumps(result.estimate, indent=4, default=str)}\n"
        f'quotes = {result.basis.tick!r} * Market("quotes")(params, 100, np.random.default_rng())'
    )
    return [Text("The best point, with its prices in the quotes' own unit:"), Code(code)]


def plot_market_paths(result: MarketResult) -> Figure:
    """A quiet, a usual and a busy run of the real quotes, each beside one of the best point.

    Args:
        result: What `calibrate_market` returned.

    Returns:
        A new matplotlib figure.
    """
    paths, unit = result.likeness.paths, result.basis.unit
    figure, panels = panel_grid(2 * len(_MOODS), 2, height=1.35, gap=(0.2, 0.5), left=0.9, top=0)
    minutes = np.arange(1, paths["real"].shape[1] + 1) * result.basis.step_seconds / 60
    for place, axes in panels.items():
        row, column = divmod(place, 2)
        source = ("real", "fitted")[column]
        axes.step(minutes, paths[source][row], where="post", color=_COLOURS[source], lw=0.8)
        limits = fact_plots.bulk_limits([each[row] for each in paths.values()], trim=0)
        is_last = row == len(_MOODS) - 1
        axes.set(xlim=(0, minutes[-1]), ylim=limits, xlabel="minutes" * is_last)
        axes.set_ylabel("" if column else "mid, in ticks")
        axes.tick_params(labelleft=not column, labelbottom=is_last)
        plain_ticks(axes.xaxis, 6)
        plain_ticks(axes.yaxis)
        title(axes, f"{_NAMES[source].capitalize()}: a {_MOODS[PATH_QUANTILES[row]]} {unit}")
    return figure


def plot_market_facts(result: MarketResult) -> Figure:
    """Each stylized fact of the real quotes, the best point and the default market.

    Args:
        result: What `calibrate_market` returned.

    Returns:
        A new matplotlib figure.
    """
    facts = result.likeness.facts
    names = list(facts["real"].values)
    figure, panels = panel_grid(len(names), 3, height=1.8, gap=(0.8, 1.0), top=0.3)
    for name, axes in zip(names, panels.values(), strict=True):
        title(axes, FACT_NAMES[name].capitalize())
        if name in _CURVES:
            _draw_curves(axes, facts, name)
        elif name == "return_distribution":
            _draw_tails(axes, facts)
        else:
            _draw_ecdfs(axes, facts, name)
    legend(figure, {_NAMES[source]: stroke(colour) for source, colour in _COLOURS.items()})
    return figure


def plot_market_faults(result: MarketResult) -> Figure:
    """The features on which the best point is furthest from the quotes, for their limits.

    Args:
        result: What `calibrate_market` returned.

    Returns:
        A new matplotlib figure.
    """
    shown, names = result.features().head(_FEATURES_SHOWN), result.settings.feature_names
    figure, panels = panel_grid(len(shown), 3, height=1.15, gap=(0.35, 1.1), left=0.2, top=0.5)
    for (name, row), axes in zip(shown.iterrows(), panels.values(), strict=True):
        column = names.index(str(name))
        observed, simulated = result.evidence.observed_features, result.likeness.features
        colour = REJECTED if row["at_fault"] else ELIGIBLE
        draw_distributions(axes, observed[:, column], simulated[:, column], colour)
        axes.set_xlabel(as_text(name, 40), fontsize=9, color=MUTED)
        lines = textwrap.wrap(row["difference"], 42, max_lines=2, placeholder="…")
        title(axes, "\n".join(map(as_text, lines)), fontsize=9.5)
    marks = {
        f"the best point, {'at fault' if at_fault else 'within the limit'}": swatch(
            REJECTED if at_fault else ELIGIBLE
        )
        for at_fault in shown["at_fault"].unique()
    }
    legend(figure, {_NAMES["real"]: stroke(OBSERVED), **marks})
    return figure


def _draw_curves(axes: Axes, facts: dict[str, Facts], name: str) -> None:
    fact_plots.draw_error_band(axes, facts["real"], name, OBSERVED)
    for source, each in facts.items():
        fact_plots.draw_curve(axes, each, name, _COLOURS[source], marker=".", lw=1.4)
    fact_plots.label_curve(axes, facts["real"], name)
    axes.set(xlabel=_CURVES[name], ylabel="mean over runs")
    if name == "kurtosis":
        fact_plots.compress_heights(axes)


def _draw_tails(axes: Axes, facts: dict[str, Facts]) -> None:
    reach = {}
    for source, each in facts.items():
        sizes = 1e4 * np.sort(np.abs(finite(each.values["return_distribution"])))[::-1]
        ranks = np.unique(np.geomspace(1, len(sizes), 300).astype(int))
        axes.plot(sizes[ranks - 1], ranks / len(sizes), color=_COLOURS[source], lw=1.4)
        reach[source] = sizes[0], len(sizes)
    largest, count = reach["real"]
    scale = facts["real"].settings.duration(facts["real"].scales.return_steps)
    axes.set(yscale="log", ylim=(0.5 / count, 1.2), xlim=(0, 1.3 * largest or 1))
    axes.set(xlabel=f"basis points in {scale}", ylabel="share this large")
    plain_ticks(axes.xaxis)


def _draw_ecdfs(axes: Axes, facts: dict[str, Facts], name: str) -> None:
    for source, each in facts.items():
        fact_plots.draw_ecdf(axes, each.compared(name), _COLOURS[source], lw=1.4)
    limits = fact_plots.bulk_limits([each.compared(name) for each in facts.values()], 0.05)
    axes.set(xlim=limits, ylim=(0, 1.02), ylabel="share at or below")
    axes.set_xlabel("ticks" if name == "spread" else "value in a run")
    plain_ticks(axes.xaxis)
