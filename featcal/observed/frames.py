"""A user's table with named columns, as a DataFrame: candidates, design points, input samples."""

import logging
import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from featcal.core.errors import InputError
from featcal.observed import cells as cell_text
from featcal.observed.decoding import likely_encoding
from featcal.observed.files import DataFile, Paths, find_one_file
from featcal.observed.formats import as_table, open_data
from featcal.observed.names import PANDAS_INDEX
from featcal.observed.options import FILE_OPTIONS, parse_options
from featcal.observed.table import Table
from featcal.observed.wide import is_blank
from featcal.observed.wording import Remarks, tell

if TYPE_CHECKING:
    import pandas as pd

# `storage.write_csv` puts an apostrophe before text that a spreadsheet would run.
_FORMULA_GUARD = re.compile(r"^'(?=\s*[-=+@])")


def read_table(
    path: Paths,
    *,
    known_names: Iterable[str] = (),
    allow_missing: bool = False,
    used: Callable[[str, int], bool] | None = None,
    numbers_only: bool = False,
    keep_index: bool = False,
    **options: Any,
) -> "pd.DataFrame":
    """Read a table. Whole numbers become ints, true and false bools, and text stays text.

    Args:
        path: A file, or a DataFrame.
        known_names: A column whose name differs from one of these only in case, spaces or
            punctuation takes that name. They also tell which row is the header.
        allow_missing: Whether a missing number is NaN, and not an error.
        used: Says from a column's name, and its number from 1, whether it will be used. A column
            that will not may have faults, and then comes as text.
        numbers_only: Whether no word belongs in a column of numbers, so that a row of words above
            or below them is no data.
        keep_index: Whether row names, as pandas and R save them, become the index.
        **options: `encoding`, `separator`, `decimal`, `sheet`, `header`, `header_rows`,
            `skip_rows`, `skip_footer` and `where`, as in `read_observed`. With `header=False` the
            columns are named column_1, column_2 and so on.

    Returns:
        The table.
    """
    import pandas as pd

    settings, remarks, known = parse_options(options, FILE_OPTIONS), Remarks(), list(known_names)
    file = find_one_file(path, remarks)
    table = as_table(open_data(file, settings, remarks, known, not numbers_only), file.source)
    if table.names is None and settings.header is not False:
        raise InputError(f"{table.source} has no header. Put the columns' names above the data.")
    names = _column_names(table, known, remarks)
    needed = [
        index
        for number, (index, name) in enumerate(names.items(), 1)
        if used is None or used(name, number)
    ] or list(names)
    if table.unknown_code_page:
        _refuse_unknown_letters(table, needed, file)
    columns = {}
    for index, name in names.items():
        try:
            if not name or name in columns:
                problem = "repeats an earlier name" if name else "has values but no name"
                raise InputError(f"{table.source}, {table.label(index)} {problem}.")
            columns[name] = _typed_column(table, index, allow_missing)
        except InputError:
            if index in needed:
                raise
            spare = name if name and name not in columns else f"column_{index + 1}"
            columns[spare] = table.texts(index).to_pylist()
    tell(remarks.notes, remarks.warnings, logging.DEBUG)
    has_index = keep_index and 0 not in names and not cell_text.is_datum(table.first_row[0] or "0")
    return pd.DataFrame(columns, index=table.texts(0).to_pylist() if has_index else None)


def _column_names(table: Table, known: list[str], remarks: Remarks) -> dict[int, str]:
    """Of all columns but an index and empty ones without a name."""
    names = {}
    for index, written in enumerate(table.names or [f"column_{i + 1}" for i in range(table.width)]):
        is_index = index == 0 and cell_text.name_key(written) in PANDAS_INDEX
        if is_index or written.startswith("__index_level_"):
            remarks.note(f"skipped {table.label(index)}, an index.", table.source)
        elif written or not is_blank(table, index):
            names[index] = _known_spelling(_FORMULA_GUARD.sub("", written), known)
    for name in known:
        found = None if name in names.values() else table.find_in_levels(name)
        if found is not None and names.get(found) not in known:
            names[found] = name
    return names


def _known_spelling(name: str, known: list[str]) -> str:
    alike = [other for other in known if cell_text.name_key(other) == cell_text.name_key(name)]
    return alike[0] if len(alike) == 1 else name


def _refuse_unknown_letters(table: Table, columns: list[int], file: DataFile) -> None:
    """Digits are the same in every code page, and names and categories are not."""
    names = [table.names[column] for column in columns] if table.names else []
    places = [f"{table.source}, header" for name in names if not name.isascii()]
    for column in columns:
        if (doubtful := cell_text.matching(table.texts(column), "[^\\x00-\\x7f]")).any():
            places.append(table.where(int(doubtful.argmax()), column))
    if places:
        raise InputError(
            f"{places[0]}: the text is not UTF-8, and the file does not say which code page it "
            f"uses. Save it as UTF-8, or set encoding (perhaps {likely_encoding(file.read())})."
        )


def _typed_column(table: Table, column: int, allow_missing: bool) -> Any:
    cells = table.texts(column)
    if not allow_missing:
        table.refuse_short_rows(column, table.lines)
    if cell_text.matching(cells, cell_text.FLAG).all():
        return cell_text.matching(cells, "(?i)^true$")
    values = table.floats([column])[:, 0]
    is_number = np.isfinite(values)
    is_word = ~is_number & ~cell_text.matching(cells, cell_text.MISSING)
    is_code = cell_text.matching(cells, r"^0\d+$").any()  # 007 is a label
    if is_code or (is_word.any() and not is_number.any()):
        _refuse_amounts(table, column)
        return [_as_typed(text) for text in cells.to_pylist()]
    if not is_word.any():
        values = table.numbers([column], allow_missing=allow_missing)[:, 0]
        plain = cell_text.plain_spelling(cells, table.decimal_mark)
        if cell_text.matching(plain, r"^[-+]?\d{1,40}$").all():
            return [int(text) for text in plain.to_pylist()]
        return values
    return _numbers_and_words(table, column, values)


def _as_typed(text: str) -> str | None:
    return _FORMULA_GUARD.sub("", text) or None


def _refuse_amounts(table: Table, column: int) -> None:
    """'$1.50' and '12 kg' are numbers gone wrong, while '5min' and '2x' may be categories."""
    if cell_text.matching(table.texts(column), r"^-?[$€£¥] ?-?\d|^-?[\d.,]+(?: ?%| \pL+$)").all():
        raise table.fault(0, column, "is a number with a unit. Put the unit in the header.")


def _numbers_and_words(table: Table, column: int, values: np.ndarray) -> np.ndarray:
    """Categories such as 1, 2 and 'auto' keep their types. A mistyped number is an error."""
    mostly_numbers = np.isfinite(values).mean() >= 0.5
    mixed: list[Any] = []
    for row, (text, value) in enumerate(zip(table.texts(column).to_pylist(), values, strict=True)):
        if np.isfinite(value):
            mixed.append(int(text) if re.fullmatch(r"-?\d+", text) else float(value))
        elif mostly_numbers and (re.search(r"\d", text) or re.match(cell_text.MISSING, text)):
            raise table.not_a_number(row, column)
        else:
            mixed.append(_as_typed(text))
    return np.array(mixed, dtype=object)
