"""What is known of each observed run, such as its dose or date, and is given to the simulator."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.streams import key_of

_MOST_LISTED = 32  # values that each get a column; more are told apart by their order alone
_DATE_STYLES: tuple[dict[str, Any], ...] = ({"format": "ISO8601"}, {}, {"dayfirst": True})


@dataclass(frozen=True, eq=False)
class Conditions:
    """`table` has a row for each observed run. It may be a part of the table `among`."""

    table: pd.DataFrame
    among: pd.DataFrame | None = None

    def __len__(self) -> int:
        return len(self.table)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.table.columns)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        return self.table.to_dict("records")

    @cached_property
    def codes(self) -> FloatArray:
        """The rows as numbers, for a network or a regression to read."""
        return self.encode(self.table)

    @cached_property
    def digest(self) -> str:
        return key_of([list(map(_text, row.items())) for row in self.rows]).hex()

    def encode(self, table: pd.DataFrame) -> FloatArray:
        """`codes`, for other rows under the same names. NaN for a value that has no place."""
        known = self.table if self.among is None else self.among
        return np.column_stack([_codes(known[name], table[name]) for name in self.names])

    def of_rows(self, rows: np.ndarray) -> "Conditions":
        """Some of the rows, with the codes that they have here."""
        is_all = len(rows) == len(self)
        return (
            self if is_all else Conditions(self.table.iloc[rows].reset_index(drop=True), self.table)
        )


def read_conditions(source: Any) -> Conditions:
    """From a DataFrame, a named Series, a dict of columns, a list of dicts, or a table's path."""
    table = read_rows(source, "conditions", "{'dose': doses}")
    for name in table.columns:
        if not isinstance(name, str):
            raise InputError(
                f"The conditions reach the simulator by name, and one is called {name!r}. Give a "
                "table with named columns, such as {'dose': doses}."
            )
    for row, column in np.argwhere(table.isna().to_numpy() | table.isin([np.inf, -np.inf])):
        raise InputError(f"Row {row + 1} of the conditions has no {table.columns[column]!r}.")
    return Conditions(table)


def read_rows(source: Any, what: str, example: str, wanted: Sequence[str] = ()) -> pd.DataFrame:
    """A file may spell the `wanted` names in another case, and have faults in other columns."""
    if isinstance(source, str | os.PathLike):
        from featcal.observed import read_table

        used = (lambda name, number: name in wanted) if wanted else None
        source = read_table(source, known_names=wanted, used=used)
    try:
        if isinstance(source, Mapping):  # by position, as the runs are, and not by their indexes
            source = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in source.items()}
        table = pd.DataFrame(source).reset_index(drop=True)
    except (ValueError, TypeError) as error:
        raise InputError(f"The {what} must be a table, such as {example}: {error}") from error
    if table.empty:
        raise InputError(f"The {what} must be a table, such as {example}, and are empty.")
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise InputError(f"The {what} have two columns called {repeated!r}.")
    table.attrs = {}
    return table


def _text(value: Any) -> str:
    return repr([part.tolist() if isinstance(part, np.ndarray) else part for part in value])


def _codes(known: pd.Series, given: pd.Series) -> FloatArray:
    if _as_numbers(known) is not None:
        found = _as_numbers(given)
        return np.full(len(given), np.nan) if found is None else found
    values = pd.Index(sorted(set(map(str, known))))
    places = values.get_indexer(list(map(str, given))).astype(float)[:, None]
    places[places < 0] = np.nan
    if len(values) > _MOST_LISTED:
        return places
    return np.where(np.isnan(places), np.nan, places == np.arange(len(values)))


def _as_numbers(column: pd.Series) -> FloatArray | None:
    """Numbers, or lists of them; or times, as days."""
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(days=1)).to_numpy(dtype=float)
    if column.dtype.kind != "M" and not isinstance(column.iloc[0], str):
        try:
            return np.array(column.tolist(), dtype=float).reshape(len(column), -1)
        except (ValueError, TypeError):
            pass
    # A wrong guess at day and month only costs precision: the simulator gets the text as it is.
    text = column.map(str)
    for style in _DATE_STYLES if text.str.contains(r"\d\d").all() else ():
        with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
            since = pd.to_datetime(text, utc=True, **style) - pd.Timestamp(0, tz="UTC")
            return (since / pd.Timedelta(days=1)).to_numpy(dtype=float)
    return None
