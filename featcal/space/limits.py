"""What set an end of a range or an interval, if not the data; and how that is said."""

import pandas as pd

SETTLED, UNSETTLED, BOX, FAILURE = "", "unsettled", "box", "failure"
CONSTRAINT, CIRCLE = "constraint", "circle"
LIMIT_COLUMNS = ["low_limit", "high_limit"]

_WORDS = {
    UNSETTLED: "not settled, and may lie further out",
    BOX: "cut off by the box",
    FAILURE: "set by values at which the simulator fails",
    CONSTRAINT: "set by a constraint",
}


def limit_text(row: pd.Series) -> str:
    low, high = row[LIMIT_COLUMNS]
    if len(row["values"]):
        return "not every value was tested" if low else ""
    if CIRCLE in (low, high):
        return "it goes all the way round"
    if low and low == high:
        return f"each end is {_WORDS[low]}"
    sides = (("low", low), ("high", high))
    return "; ".join(f"the {side} end is {_WORDS[limit]}" for side, limit in sides if limit)


def is_unsettled(table: pd.DataFrame) -> bool:
    return bool((table[LIMIT_COLUMNS] == UNSETTLED).any(axis=None))
