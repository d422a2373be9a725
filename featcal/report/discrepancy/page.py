"""The report of discrepancy learning."""

import numpy as np
import pandas as pd

from featcal.discrepancy.result import DiscrepancyResult
from featcal.discrepancy.settings import METHODS
from featcal.report.discrepancy.plots import (
    plot_design,
    plot_discrepancy,
    plot_intervals,
    plot_widths,
)
from featcal.report.page import (
    Block,
    Details,
    Page,
    Plot,
    Section,
    Table,
    Text,
    configuration_section,
)

_MEANINGS = {
    "data": "the observations at the point alone",
    "simulation": "the simulator alone; says nothing of the real system",
    "additive": "real = simulated + a smooth function",
    "scaled": "real = a factor \N{MULTIPLICATION SIGN} simulated + a smooth function",
    "additive_moments": "extremes over distributions with the additive fit's moments",
    "scaled_moments": "extremes over distributions with the scaled fit's moments",
}


def build_page(result: DiscrepancyResult) -> Page:
    settings = {"quantity": result.quantity, "method": result.method, "alpha": result.alpha}
    caption = (
        "Each interval holds at its own design point, not at all points at once. "
        "The regression methods assume that the discrepancy changes smoothly between points."
    )
    return Page(
        title="Discrepancy learning",
        verdict=result.summary().splitlines(),
        warnings=result.warnings,
        overview=[Plot(plot_intervals(result), caption, name="intervals")],
        sections=[
            Section("Where the simulator is wrong", [_discrepancy(result)]),
            Section("Design points", _points(result)),
            Section("Methods compared", _methods(result)),
            configuration_section(result, settings | result.settings),
        ],
    )


def _discrepancy(result: DiscrepancyResult) -> Block:
    caption = (
        "The intervals less the simulator's value. Above the line the simulator is too low; "
        "below it, too high."
    )
    return Plot(plot_discrepancy(result), caption, name="discrepancy")


def _points(result: DiscrepancyResult) -> list[Block]:
    blocks: list[Block] = [Table(_shown(result.table))]
    if len(result.variables) > 1:
        caption = "A point is extrapolated if it lies outside the observed points' convex hull."
        blocks.append(Plot(plot_design(result), caption, name="design"))
    if not result.observed.equals(result.table):
        table = Table(_shown(result.observed), rest="result.observed")
        blocks.append(Details("The observed points", [table]))
    return blocks


def _methods(result: DiscrepancyResult) -> list[Block]:
    ran = list(result.by_method["method"].unique())
    rows = []
    for method in ran:
        widths = result.widths(method)
        widths = widths[np.isfinite(widths)]
        statuses = result.by_method.loc[result.by_method["method"] == method, "status"]
        counts = ", ".join(f"{count} {name}" for name, count in statuses.value_counts().items())
        mean_width = widths.mean() if len(widths) else np.nan
        rows.append((f"{method} ({METHODS[method]})", _MEANINGS[method], counts, mean_width))
    overview = pd.DataFrame(rows, columns=["method", "uses", "design points", "mean width"])
    everything = Table(_shown(result.by_method), rest="methods.csv")
    return [
        Table(overview),
        Plot(plot_widths(result), "The width of each method's interval.", name="widths"),
        Text(
            "Choose the method before looking: taking the narrowest of several covers less often "
            "than any one of them."
        ),
        Details("Every method's intervals", [everything]),
    ]


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """Status and reason take room only if some row is not ok."""
    return table.drop(columns=["status", "reason"]) if (table["status"] == "ok").all() else table
