"""A DataFrame as the cells of a sortable table."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from featcal.report.page import Table

MAX_ROWS = 1000
_MAX_COLUMNS = 60
_MAX_BYTES = 700_000
_CELL_MARKUP_BYTES = 30
_LONGEST_CELL = 600


@dataclass(frozen=True)
class Cell:
    """`key` is the number to sort by, where the text is rounded or is not a plain number."""

    text: str
    key: str | None = None
    style: str = ""


@dataclass(frozen=True)
class Grid:
    columns: list[tuple[str, bool]]  # name, and whether it holds numbers
    rows: list[list[Cell]]
    caption: str


def lay_out(table: Table) -> Grid:
    frame = table.frame.iloc[:MAX_ROWS, :_MAX_COLUMNS]
    rows: list[list[Cell]] = []
    size = 0
    for values in frame.astype(object).itertuples(index=False, name=None):
        rows.append([_cell(value) for value in values])
        size += sum(_CELL_MARKUP_BYTES + _escaped_size(cell.text) for cell in rows[-1])
        if size > _MAX_BYTES:
            break
    columns = [
        (_shortened(str(name)), _holds_numbers([row[position] for row in rows]))
        for position, name in enumerate(frame.columns)
    ]
    cuts = [
        f"the first {shown:,} of {total:,} {what}"
        for shown, total, what in zip(
            (len(rows), len(columns)), table.frame.shape, ("rows", "columns"), strict=True
        )
        if shown < total
    ]
    note = f" Only {' and '.join(cuts)} are shown; {table.rest} holds them all." if cuts else ""
    return Grid(columns, rows, f"{table.caption}{note}".strip())


def format_number(value: float) -> str:
    """Four significant digits, and all the digits of a number in the thousands."""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def _cell(value: Any) -> Cell:
    if isinstance(value, bool | np.bool_):
        return Cell("yes", style="yes") if value else Cell("no")
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return Cell("")
    if isinstance(value, numbers.Integral):
        return Cell(f"{int(value):,}", key=str(value))
    if isinstance(value, numbers.Real):
        number = float(value)
        return Cell(format_number(number), key=repr(number).replace("inf", "Infinity"))
    return Cell(_shortened(str(value)))


def _holds_numbers(cells: list[Cell]) -> bool:
    filled = [cell for cell in cells if cell.text]
    return bool(filled) and all(cell.key is not None for cell in filled)


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}…"


def _escaped_size(text: str) -> int:
    return len(text.encode(errors="replace")) + 4 * sum(map(text.count, "<>&'\""))


def numbered(table: pd.DataFrame) -> pd.DataFrame:
    """Rows of a result's table, after their candidates' numbers. People count from 1."""
    table = table.copy()
    table.insert(0, "candidate", table.index + 1, allow_duplicates=True)
    return table
