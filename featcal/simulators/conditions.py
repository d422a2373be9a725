"""What is known of each observed run, such as its dose or date, and is given to the simulator."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.runs.clocks import serial_dates
from featcal.core.runs.foreign import as_pandas
from featcal.core.runs.missing import GAPS
from featcal.core.streams import key_of

_MOST_LISTED = 32  # values that each get a column; more are told apart by their order alone
_MOST_EXTREMES = 8
# date, Start date, start_date, startDate and DateTime, but not candidate.
_DATE_NAME = re.compile(r"(?<![A-Za-z])(?i:dates?|datum|datetime|timestamp)(?![a-z])|Date")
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
        """Of those that the simulator gets."""
        return tuple(name for name in self.table.columns if name != GAPS)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        return self.table.to_dict("records")

    @cached_property
    def codes(self) -> FloatArray:
        """The rows as numbers, for a network or a regression to read."""
        return self.encode(self.table)

    @property
    def extremes(self) -> list[dict[str, Any]]:
        """A few rows, in which some condition is at its highest or lowest: numbers before words."""
        codes = self.codes[:, np.argsort(np.isin(self.codes, (0, 1)).all(axis=0), kind="stable")]
        rows = dict.fromkeys(np.column_stack([codes.argmax(axis=0), codes.argmin(axis=0)]).ravel())
        return [self.rows[row] for row in list(rows)[:_MOST_EXTREMES]]

    @cached_property
    def digest(self) -> str:
        return key_of([list(map(_text, row.items())) for row in self.rows]).hex()

    def encode(self, table: pd.DataFrame) -> FloatArray:
        """`codes`, for other rows under the same names. NaN for a value that has no place."""
        known = self.table if self.among is None else self.among
        return np.column_stack([_codes(known[name], table[name]) for name in known.columns])

    def of_runs(self, rows: np.ndarray, sorts_columns: bool) -> "Conditions":
        """The row of each observed run."""
        table = self.table.iloc[rows].reset_index(drop=True)
        table = table.sort_index(axis=1) if sorts_columns else table
        return Conditions(table, None if len(set(rows)) == len(self) else self.table)

    def of_rows(self, rows: np.ndarray) -> "Conditions":
        """Some of the rows, with the codes that they have here."""
        if len(rows) == len(self):
            return self
        return Conditions(self.table.iloc[rows].reset_index(drop=True), self.table)


def read_conditions(source: Any) -> Conditions:
    """From a DataFrame, a named Series, a dict of columns, a list of dicts, or a table's path."""
    table = read_rows(source, "conditions", "{'dose': doses}")
    table = with_dates(table, table.columns) if isinstance(source, str | os.PathLike) else table
    for name in table.columns:
        if not isinstance(name, str):
            raise InputError(
                f"The conditions reach the simulator by name, and one is called {name!r}. Give a "
                "table with named columns, such as {'dose': doses}."
            )
    for row, column in np.argwhere(table.isna().to_numpy() | table.isin([np.inf, -np.inf])):
        raise InputError(f"Row {row + 1} of the conditions has no {table.columns[column]!r}.")
    return Conditions(table)


def with_dates(table: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    """A spreadsheet's day numbers become text, as its dates do: 45322 is '2024-01-31'."""
    for name in names:
        is_date = _DATE_NAME.search(str(name)) and table[name].dtype.kind in "iuf"
        if is_date and (seconds := serial_dates(table[name].to_numpy(float))) is not None:
            table = table.assign(**{name: pd.to_datetime(seconds, unit="s").astype(str)})
    return table


def read_rows(source: Any, what: str, example: str, wanted: Sequence[str] = ()) -> pd.DataFrame:
    """A file may spell the `wanted` names in another case, and have faults in other columns.

    An index stays if it labels the rows.
    """
    if isinstance(source, str | os.PathLike):
        from featcal.observed import read_table

        used = (lambda name, number: name in wanted) if wanted else None
        source = read_table(source, known_names=wanted, used=used, keep_index=True)
    try:
        if isinstance(source, Mapping) and not _are_labelled_alike(source.values()):
            source = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in source.items()}
        table = pd.DataFrame(as_pandas(source))
    except (ValueError, TypeError) as error:
        raise InputError(f"The {what} must be a table, such as {example}: {error}") from error
    if table.empty:
        raise InputError(f"The {what} must be a table, such as {example}, and are empty.")
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise InputError(f"The {what} have two columns called {repeated!r}.")
    table = table.reset_index(drop=True) if _is_numbered(table) else table.copy()
    table.attrs = {}
    return table


def _is_numbered(table: pd.DataFrame | pd.Series) -> bool:
    return table.index.name is None and table.index.dtype.kind in "iu"


def _are_labelled_alike(columns: Iterable[Any]) -> bool:
    """Otherwise columns pair by position, as the runs do, and not by their indexes."""
    series = [column for column in columns if isinstance(column, pd.Series)]
    return bool(series) and all(
        not _is_numbered(each) and each.index.is_unique and set(each.index) == set(series[0].index)
        for each in series
    )


def _text(value: Any) -> str:
    return repr([part.tolist() if isinstance(part, np.ndarray) else part for part in value])


def _gap_codes(known: pd.Series, given: pd.Series) -> FloatArray:
    """Whether each of a few cells is missing; or only how many are."""
    cells = sorted({cell for text in set(known) for cell in text.split()})
    gaps = [set(text.split()) for text in given]
    if len(cells) > _MOST_LISTED:
        return np.array([[len(each)] for each in gaps], dtype=float)
    return np.array([[cell in each for cell in cells] for each in gaps], dtype=float)


def _codes(known: pd.Series, given: pd.Series) -> FloatArray:
    if known.name == GAPS:
        return _gap_codes(known, given)
    if as_numbers(known) is not None:
        found = as_numbers(given)
        return np.full(len(given), np.nan) if found is None else found
    values = pd.Index(sorted(set(map(str, known))))
    places = values.get_indexer(list(map(str, given))).astype(float)[:, None]
    places[places < 0] = np.nan
    if len(values) > _MOST_LISTED:
        return places
    return np.where(np.isnan(places), np.nan, places == np.arange(len(values)))


def as_numbers(column: pd.Series) -> FloatArray | None:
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
