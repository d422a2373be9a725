"""A rectangular table whose every cell can be traced to its line and column."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError, unknown_name
from featcal.core.runs.missing import MissingValueError
from featcal.observed import cells as cell_text
from featcal.observed.options import Column
from featcal.observed.wording import counted, listed, shown

_MOST_LABELS = 16


@dataclass(frozen=True)
class Level:
    """One row of a header that has several: its own name, if any, and its name for each column."""

    label: str
    names: list[str]


@dataclass(frozen=True)
class Ragged:
    """The rows that do not have `usual` cells, by line. `standard` says which rows do."""

    source: str
    lines: np.ndarray
    sizes: np.ndarray
    usual: int
    standard: str

    def error(self, line: int) -> InputError:
        size = int(self.sizes[np.searchsorted(self.lines, line)])
        return InputError(
            f"{self.source}, line {line}, column {min(size, self.usual) + 1}: the row has "
            f"{counted(size, 'value')}, and {self.standard}. Correct it; or set skip_rows, "
            "header_rows or skip_footer if it is not data; or unequal=true if runs differ in "
            "length."
        )


@dataclass(frozen=True)
class Table:
    """Text cells, row after row. `margin` counts the empty columns to the table's left."""

    source: str
    names: list[str] | None
    width: int
    lines: np.ndarray
    cells: pa.Array
    margin: int = 0
    separator: str | None = None
    decimal: str | None = None
    unknown_code_page: bool = False
    levels: tuple[Level, ...] = ()
    is_long: bool = False  # known to have a row for each run and time
    short: Ragged | None = None
    _texts: dict[int, pa.Array] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    @cached_property
    def keys(self) -> list[str]:
        return [cell_text.name_key(name) for name in self.names or []]

    def texts(self, column: int) -> pa.Array:
        if column not in self._texts:
            self._texts[column] = self.cells.take(np.arange(column, len(self.cells), self.width))
        return self._texts[column]

    @cached_property
    def first_row(self) -> list[str]:
        return self.cells[: self.width].to_pylist()

    def only(self, keep: np.ndarray) -> Self:
        if keep.all():
            return self
        cells = self.cells.filter(pa.array(np.repeat(keep, self.width)))
        return replace(self, cells=cells, lines=self.lines[keep])

    def labels(self, columns: Sequence[int], rows: np.ndarray) -> dict[str, list[str]]:
        """The text of those rows, by the names of the first few columns."""
        names = self.names or [""] * self.width
        return {names[c]: self.texts(c).take(rows).to_pylist() for c in columns[:_MOST_LABELS]}

    def label(self, column: int) -> str:
        name = f" ({shown(self.names[column])})" if self.names and self.names[column] else ""
        return f"column {self.margin + column + 1}{name}"

    def where(self, row: int, column: int) -> str:
        unit = "line" if self.separator else "row"
        return f"{self.source}, {unit} {self.lines[row]}, {self.label(column)}"

    def fault(self, row: int | np.integer, column: int, problem: str) -> InputError:
        cell = self.texts(column)[int(row)].as_py()
        return InputError(f"{self.where(int(row), column)}: {shown(cell)} {problem}")

    def find(self, aliases: Collection[str]) -> int | None:
        """The column named by the earliest of `aliases` that names one."""
        for alias in aliases:
            if self.keys.count(alias) > 1:
                raise InputError(
                    f"{self.source} has several columns named {alias!r}. Give the one to use by "
                    "its number."
                )
            if alias in self.keys:
                return self.keys.index(alias)
        return None

    def locate(self, column: Column, option: str) -> int:
        """The column that the user gave for `option`."""
        if isinstance(column, str):
            if self.names and self.names.count(column) == 1:
                return self.names.index(column)
            if (found := self.find([cell_text.name_key(column)])) is not None:
                return found
            if (found := self.find_in_levels(column)) is not None:
                return found
            if not column.isdecimal():
                if self.names is None:
                    raise InputError(f"{self.source} has no header: give {option} as a number.")
                raise unknown_name(f"{option} in {self.source}:", column, self.names[:50])
        if not 0 < int(column) - self.margin <= self.width:
            raise InputError(
                f"{option} is {column}, and {self.source} has columns {self.margin + 1} to "
                f"{self.margin + self.width}."
            )
        return int(column) - self.margin - 1

    def find_in_levels(self, name: str) -> int | None:
        """Any row of a header may name a column, or several rows together, in any order."""
        wanted, found = cell_text.name_key(name), []
        for column, parts in enumerate(zip(*(level.names for level in self.levels), strict=True)):
            keys = [key for part in parts if (key := cell_text.name_key(part))]
            if wanted in (*keys, *map("".join, permutations(keys, 2))):
                found.append(column)
        if len(found) > 1:
            choices = listed((self.names or [])[column] for column in found)
            raise InputError(f"{self.source} has several columns {name!r}: give one of {choices}.")
        return found[0] if found else None

    def require(self, given: Column | None, aliases: Collection[str], option: str) -> int:
        found = self.find(aliases) if given is None else self.locate(given, option)
        if found is None:
            raise self.unnamed(option)
        return found

    def unnamed(self, options: str) -> InputError:
        has = f"has the columns {listed(self.names)}" if self.names else "has no header"
        return InputError(f"{self.source} {has}. Set {options} to a name, or a number from 1.")

    def floats(self, columns: Sequence[int]) -> FloatArray:
        """A row for each row, with NaN where a cell is not a number."""
        if list(columns) == list(range(self.width)):
            cells = self.cells
        else:
            places = np.arange(len(self))[:, None] * self.width + np.asarray(columns)
            cells = self.cells.take(places.ravel())
        return cell_text.to_floats(cells, self.decimal_mark).reshape(len(self), len(columns))

    def numbers(
        self, columns: Sequence[int], *, allow_missing: bool = False, positive: bool = False
    ) -> FloatArray:
        """Like `floats`, but a cell that is not a finite number is an error."""
        values = self.floats(columns)
        faulty = ~np.isfinite(values)
        if allow_missing:
            for index, column in enumerate(columns):
                if faulty[:, index].any():
                    faulty[:, index] &= ~self.missing(column)
        if faulty.any():
            row, index = divmod(int(faulty.argmax()), len(columns))
            raise self.not_a_number(row, columns[index], int(faulty.sum()) - 1)
        if positive and (values <= 0).any():
            row, index = divmod(int((values <= 0).argmax()), len(columns))
            raise self.fault(
                row,
                columns[index],
                "is not positive, as prices and the values under this transform must be.",
            )
        return values

    def missing(self, column: int) -> np.ndarray:
        """Which cells hold no value. An infinity is a value, if a faulty one."""
        cells = self.texts(column)
        return cell_text.matching(cells, cell_text.MISSING) & ~cell_text.matching(cells, "(?i)inf")

    def refuse_short_rows(self, column: int, lines: np.ndarray) -> None:
        """For a column that is read, of which the rows on `lines` must have a cell."""
        if self.short:
            lacking = self.short.lines[self.short.sizes <= self.margin + column]
            if len(lacking := np.intersect1d(lacking, lines)):
                raise self.short.error(lacking[0])

    def not_a_number(self, row: int, column: int, others: int = 0) -> InputError:
        self.refuse_short_rows(column, self.lines[row : row + 1])
        cell = self.texts(column)[row].as_py()
        more = f" The file has {others:,} more such cells." if others else ""
        if np.isinf(self.floats([column])[row, 0]) or re.fullmatch("(?i)[-+]?inf(inity)?", cell):
            return self.fault(row, column, f"is not a finite number.{more}")
        if re.match(cell_text.MISSING, cell):
            spelt = f" ({shown(cell)})" if cell else ""
            return MissingValueError(
                f"{self.where(row, column)}: the value is missing{spelt}.{more}"
            )
        mark = f" with {self.decimal_mark!r} as the decimal mark" * cell_text.is_number(cell)
        if not re.search(r"\d", cell) and row in (0, len(self) - 1):
            option = "skip_footer" if row else "header_rows or skip_rows"
            more += f" If the row is not data, set {option}."
        return self.fault(row, column, f"is not a number{mark}.{more}")

    @cached_property
    def decimal_mark(self) -> str:
        """One mark holds for the whole file, and any cell that can be read only one way sets it."""
        if self.decimal:
            return self.decimal
        if self.separator != ";" and ord(",") not in np.frombuffer(
            self.cells.buffers()[2] or b"", np.uint8
        ):
            return "."
        for cells in (self.cells[:10_000], self.cells):
            points, maybe_points = cell_text.decimal_evidence(cells, ".")
            commas, maybe_commas = cell_text.decimal_evidence(cells, ",")
            if commas.sum() > points.sum():
                # One stray comma must not multiply a file of 1.234s by a thousand.
                if commas.sum() > 2 or maybe_points.sum() <= 3 * commas.sum():
                    return ","
            elif points.any():
                return "."
        doubtful = maybe_commas | (maybe_points & (self.separator == ";" or commas.any()))
        if doubtful.any():
            raise self.fault(
                *divmod(int(doubtful.argmax()), self.width),
                "may hold a decimal mark or a thousands mark. Set decimal=point or decimal=comma.",
            )
        return "."


@dataclass(frozen=True)
class TypedTable(Table):
    """A table whose `cells` are Arrow columns with types of their own, as Parquet stores them."""

    def texts(self, column: int) -> pa.Array:
        values = self.cells.column(column).combine_chunks()
        try:
            return cell_text.trimmed(pc.fill_null(values.cast(pa.large_string()), ""))
        except pa.ArrowException as error:
            raise InputError(
                f"{self.source}, {self.label(column)} holds {values.type}, not numbers or text."
            ) from error

    @cached_property
    def first_row(self) -> list[str]:
        head = replace(self, cells=self.cells.slice(0, 1))
        return [head.texts(column)[0].as_py() for column in range(self.width)]

    def only(self, keep: np.ndarray) -> Self:
        return replace(self, cells=self.cells.filter(pa.array(keep)), lines=self.lines[keep])

    def floats(self, columns: Sequence[int]) -> FloatArray:
        return np.column_stack([self._floats(column) for column in columns])

    def _floats(self, column: int) -> FloatArray:
        values = self.cells.column(column)
        if pa.types.is_floating(values.type) or pa.types.is_boolean(values.type):
            return values.cast(pa.float64()).to_numpy()
        return cell_text.to_floats(self.texts(column), self.decimal_mark)
