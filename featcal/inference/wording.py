"""An inference's tables in plain words."""

import pandas as pd

from featcal.calibration.sets.ranges import extent_text
from featcal.diagnostics.data import MOST_KEPT
from featcal.diagnostics.diagnosis import TOO_FEW
from featcal.diagnostics.sandwich import Sandwich
from featcal.space.limits import BOX, CIRCLE, LIMIT_COLUMNS, limit_text

UNSETTLED_ENDS = {  # by whether there were tests
    True: "The tests did not settle every end. Raise the budget, or shrink the box.",
    False: "The regression did not settle every end. It needs runs near them, and beyond.",
}

NO_SANDWICH = "This result was stored without robust intervals: fit it again to get them."
NO_DATA = (
    "This result did not keep all its observed runs: it was stored by an older featcal, or they "
    f"hold over {MOST_KEPT:,} values, or were simulated in batches. Fit it again, on the runs."
)

_ISLANDS_NAMED = 6


def span_lines(table: pd.DataFrame) -> list[str]:
    return [
        f"  {name}: {extent_text(row)}" + (f" ({note})" if (note := limit_text(row)) else "")
        for name, row in table.iterrows()
    ]


def failed_best_line(p_value: float) -> str:
    return (
        f"The best point failed its own test (p = {p_value:.2g}), so do not rely on the intervals. "
        "The regression behind them may be off there, or the model wrong. Raise the budget."
    )


def robust_lines(intervals: pd.DataFrame, sandwich: Sandwich | None) -> list[str]:
    if sandwich is None:
        return [TOO_FEW]
    about = "for the values at which this model comes nearest to the data"
    return [
        f"Robust intervals, from the scatter of {sandwich.source}, {about}:",
        *span_lines(intervals),
    ]


def blind_lines(intervals: pd.DataFrame) -> list[str]:
    """For parameters whose whole box fits. Silent data look just like features that miss them."""
    is_whole = intervals[LIMIT_COLUMNS].isin([BOX, CIRCLE]).all(axis=1)
    return [
        f"Hardly anything was learned of {', '.join(intervals.index[is_whole])}: the data may not "
        "tell, or the features may be blind to it. Try `structure`, `embedding` or a larger budget."
    ] * bool(is_whole.any())


def island_lines(islands: pd.DataFrame) -> list[str]:
    numbers = islands["island"].unique()
    if len(numbers) < 2:
        return []
    lines = [
        f"The set falls into {len(numbers)} islands. Intervals and ranges span the gaps between "
        "them, where values do not fit. Roughly:"
    ]
    for number in numbers[:_ISLANDS_NAMED]:
        own = islands[islands["island"] == number]
        spans = ", ".join(f"{row['parameter']} {extent_text(row)}" for _, row in own.iterrows())
        lines.append(f"  island {number}: {spans}")
    return lines + ["  and more: see islands()."] * (len(numbers) > _ISLANDS_NAMED)
