"""Text and tables on standard output."""

import math
import sys
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from featcal.cli.faults import printable

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 30
_LONGEST_CELL = 70


def say(text: str) -> None:
    print(printable(text), flush=True)


def print_table(frame: "pd.DataFrame", title: str = "") -> None:
    """Wider than the terminal if it must be: a squeezed table would cut numbers short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    shown = frame.head(MOST_ROWS)
    shown = shown.loc[:, [any(map(_cell, column)) or shown.empty for _, column in shown.items()]]
    for name, column in shown.items():
        is_number = column.dtype.kind in "iuf"
        table.add_column(Text(printable(str(name))), justify="right" if is_number else "left")
    for row in shown.itertuples(index=False, name=None):
        cells = [Text(_cell(value), style="bold green" if value is True else "") for value in row]
        table.add_row(*cells)
    say(f"\n{title}" if title else "")
    Console(file=sys.stdout, width=10_000).print(table)
    more = len(frame) - len(shown)
    say(f"... and {more:,} more rows.\n" if more else "")


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        is_count = value.is_integer() and abs(value) < 1e9
        return "" if math.isnan(value) else f"{value:.0f}" if is_count else f"{value:.4g}"
    text = "" if value is None else printable(" ".join(str(value).split()))
    return text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 3]}..."
