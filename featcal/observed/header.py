"""Telling a table's title, header and units from its first row of data."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from featcal.core.errors import InputError
from featcal.observed.cells import is_datum, is_number, is_time, name_key
from featcal.observed.delimited import Rows
from featcal.observed.names import DATE, INDEX, SYMBOL, TIME

_HEAD_ROWS = 60
_HEAD_COLUMNS = 40
_UNIT = re.compile(r"|-|%|[(\[].*[)\]]|[mµun]?s|sec|min|h|[kcm]?m|[km]?g|k?hz|usd|eur|[$€£]", re.I)
_WHOLE = re.compile(r"-?\d+")

Row = list[str]


@dataclass(frozen=True)
class Header:
    """`row` holds the names, if any row does, and the data starts at row `body`."""

    row: int | None
    body: int
    names: Row | None


def find_header(rows: Rows, declared: bool | None, *, ask: bool = True) -> Header:
    """With `ask`, a first row that could be names or data is an error; without, it is data."""
    starts = np.cumsum(rows.widths[:_HEAD_ROWS]) - rows.widths[:_HEAD_ROWS]
    head = [
        rows.cells.slice(start, min(width, _HEAD_COLUMNS)).to_pylist()
        for start, width in zip(starts, rows.widths, strict=False)
    ]
    full = Counter(map(_filled, reversed(head))).most_common(1)[0][0]
    first = _first_with_data(head, full)
    if declared is False:
        body = next(i for i, row in enumerate(head) if i == first or _filled(row) >= full)
        return Header(None, body, None)
    named = _row_of_names(head[:first], rows.lines, full)
    if named is None and first == len(head):
        named = 0
    if named is None:
        place = f"{rows.source}, line {rows.lines[first]}"
        if declared or _numbers_are_names(head[first:], place, ask):
            named = first
        else:
            return Header(None, first, None)
    names, body = rows.row(named), named + 1
    while body < first < len(head) and _annotates(head[body]):
        if not any(head[body][1:]) and not _UNIT.fullmatch(
            head[body][0]
        ):  # pandas puts the index's name here
            names[0] = head[body][0]
        body += 1
    return Header(named, body, names)


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _has_data(row: Row) -> bool:
    return any(is_datum(cell) and cell != "-" for cell in row)


def _first_with_data(head: list[Row], full: int) -> int:
    """A line such as 'Exported,2024-01-31' is no data if a whole row of names follows it."""
    first = None
    for index, row in enumerate(head):
        if _has_data(row):
            first = index if first is None else first
            if _filled(row) >= full or is_datum(next(filter(None, row), "")):
                break
        elif _filled(row) >= full:
            first = None
    return len(head) if first is None else first


def _row_of_names(above: list[Row], lines: np.ndarray, full: int) -> int | None:
    """The fullest row of words. Of equally full ones it is the first, unless that is a title."""
    best = None
    for index, row in enumerate(above):
        beside_index = len(row) == 2 and not row[0]
        if _has_data(row) or len(row) < full - 1:
            continue
        if _filled(row) < max(min(2, full), full / 2) and not beside_index:
            continue
        if best is None or (_filled(row) > _filled(above[best]) and not _is_units(row)):
            best = index
        elif _filled(row) == _filled(above[best]) and not _annotates(row):
            set_apart = full == 1 and lines[index] > lines[index - 1] + 1
            under_prose = " " in "".join(above[best]) and " " not in "".join(row)
            best = index if set_apart or under_prose else best
    return best


def _is_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row) and any(len(cell) != 1 for cell in row)


def _annotates(row: Row) -> bool:
    """A row of units, or a further level of a pandas header such as a ticker."""
    is_level = name_key(row[0]) in (*SYMBOL, "symbols", *DATE, *TIME) and len(set(row[1:])) == 1
    return is_level or all(map(_UNIT.fullmatch, row))


def _without_margins(first: Row, second: Row) -> tuple[Row, Row]:
    used = [i for row in (first, second) for i, cell in enumerate(row) if cell]
    span = slice(min(used, default=0), max(used, default=0) + 1)
    return first[span] or [""], second[span] or [""]


def _numbers_are_names(rows: list[Row], place: str, ask: bool) -> bool:
    """Whether the first of `rows` names the columns, though it holds numbers or dates."""
    if len(rows) < 2:
        return False
    first, second = _without_margins(rows[0], rows[1])
    over_numbers = [cell for cell, below in zip(first, second, strict=False) if is_number(below)]
    words = [cell for cell in over_numbers if is_time(cell) or (cell and not is_datum(cell))]
    if 2 * len(words) > len(over_numbers):
        return True
    corner = list(takewhile(lambda cell: not is_datum(cell), first))
    rest = first[len(corner) :]
    if corner and rest and all(map(is_number, rest)):
        if any(cell and name_key(cell) in (*INDEX, *TIME) for cell in corner):
            return True
        pairs = zip(corner, second, strict=False)
        if any(below and (not cell or is_datum(below)) for cell, below in pairs):
            return rest == ["0"] or _counts(rest) or _evenly_spaced(rest, 3)
    first = rest if corner else first  # labels, or names of labels, say nothing either way
    first = list(takewhile(is_datum, first))
    below = [cell for row in rows[1:] for cell in row if is_number(cell)]
    whole = sum(bool(_WHOLE.fullmatch(cell)) for cell in below) / max(len(below), 1)
    if _counts(first) and len(first) > 2 and (whole < 0.1 or (len(first) >= 6 and whole < 1)):
        return True
    doubtful = (first == ["0"] and len(second) == 1) or _counts(first) or _evenly_spaced(first, 5)
    if doubtful and ask and not all(_evenly_spaced(row[len(corner) :], 3) for row in rows[1:]):
        raise InputError(
            f"{place}: {', '.join(first[:4])}{', ...' * (len(first) > 4)} may be the columns' "
            "names, as pandas writes them, or data. Set header=true or header=false."
        )
    return False


def _counts(row: Row) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ..."""
    return len(row) > 1 and any(
        row == [str(start + i) for i in range(len(row))] for start in (0, 1)[: len(row) - 1]
    )


def _evenly_spaced(row: Row, fewest: int) -> bool:
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in row if cell])
    except ValueError:
        return False
    return len(steps) + 1 >= fewest and steps[0] > 0 and bool(np.allclose(steps, steps[0], atol=0))
