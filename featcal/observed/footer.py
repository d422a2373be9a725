"""Where a file's table ends: notes, sources and totals below it are not data."""

import re

import numpy as np

from featcal.observed.cells import is_datum, is_number, name_key
from featcal.observed.delimited import Rows
from featcal.observed.patterns import TIME, WORD, Pattern, Row, filled, kind, opening
from featcal.observed.table import Table

_SUMS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt")
_MEANS = ("mean", "average", "avg")
_STATISTICS = (
    *(*_SUMS, *_MEANS, "median", "min", "minimum", "max", "maximum", "count", "n"),
    *("sd", "std", "stdev", "stddev", "standarddeviation", "var", "variance"),
)
_NOTE = re.compile(r"[:©]|\w \w.*\.$|^[(*]|^(?:copyright|source|notes?)\b|^(?:end|eof)$", re.I)
_FAILURE = re.compile(r"(?:error|fatal|exception|traceback)\b|.*\b(?:failed|aborted|crashed)", re.I)
_MOST_ROWS = 40


def footer_size(rows: Rows, pattern: Pattern, *, words: bool) -> int:
    """How many rows at the end are a footer. What could be a faulty row of data is not."""
    tail = range(len(rows) - 1, max(len(rows) - 1 - _MOST_ROWS, -1), -1)
    last = next((index for index in tail if _is_record(rows.glimpse(index), pattern)), None)
    if last is None:
        return 0
    verdicts: list[bool] = []
    is_apart = False
    for index in range(last + 1, len(rows)):
        is_apart = is_apart or rows.is_set_apart(index)
        row, record = rows.glimpse(index), rows.glimpse(last)
        is_narrow = filled(row) < pattern.filled
        if _FAILURE.match(opening(row)):
            verdicts.append(False)
        elif is_datum(opening(row)):
            follows = any(verdicts) or kind(opening(row)) == TIME
            is_untimed = pattern.kinds[:1] == TIME and not row[0]
            verdicts.append(is_untimed or (is_apart and filled(row) == 1 and is_narrow and follows))
        else:
            stands_out = is_apart and (is_narrow or not words)
            verdicts.append(stands_out or _is_note(row, record, pattern, words))
    return [*reversed(verdicts), False].index(False)


def _is_record(row: Row, pattern: Pattern) -> bool:
    return pattern.fits(row) and (pattern.opens_with == WORD or is_datum(opening(row)))


def _is_note(row: Row, record: Row, pattern: Pattern, words: bool) -> bool:
    label = opening(row)
    length = len(label.split())
    if pattern.opens_with == WORD:
        usual = opening(record)
        return length > len(usual.split()) + 2 or bool(_NOTE.search(label)) > (":" in usual)
    if name_key(label) in ((*_SUMS, *_MEANS) if words else _STATISTICS):
        return True
    if not re.search(r"[^\W\d]{3}|^(.)\1{2,}$", label):  # a mistyped number or date
        return False
    if _NOTE.search(label) or length > 3 or (pattern.opens_with == TIME and label[0].isalpha()):
        return True
    is_detail = length > 1 or any(kind(cell) != WORD for cell in row if cell)
    return not label[0].isalnum() or (is_detail and filled(row) < pattern.filled)


def totals_size(table: Table) -> int:
    """Under labels, 'mean' or 'total' may be one more of them. Totals show by adding up."""
    labels = table.cells.take(np.arange(len(table))[-len(_STATISTICS) :] * table.width).to_pylist()
    keys = [name_key(label) for label in reversed(labels)]
    size = [*(key in _STATISTICS for key in keys), False].index(False)
    count = len(table) - size
    for row, key in zip(range(len(table) - 1, count - 1, -1), keys, strict=False):
        cells = table.cells.slice(row * table.width, table.width).to_pylist()
        columns = [column for column, cell in enumerate(cells) if is_number(cell)]
        if count > 1 and columns and (key in _SUMS or (key in _MEANS and len(columns) * size > 2)):
            values = table.floats(columns)
            filled_in = np.isfinite(values[:count]).sum(axis=0).clip(1)
            expected = np.nansum(values[:count], axis=0) / (filled_in if key in _MEANS else 1)
            if np.allclose(values[row], expected, rtol=1e-3):
                return size
    return 0
