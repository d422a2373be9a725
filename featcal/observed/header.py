"""Where a file's table starts: the rows of its header, and its first row of data."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import groupby, takewhile

import numpy as np

from featcal.core.errors import InputError
from featcal.observed import names
from featcal.observed.cells import FLAG, WITH_UNIT, is_datum, is_number, is_time, name_key
from featcal.observed.delimited import HEAD_ROWS, Rows
from featcal.observed.levels import Header, carried, header_from, is_units, runs_header
from featcal.observed.options import Options
from featcal.observed.patterns import DASHES, GAP, NUMBER, TIME, Pattern, Row, filled, kind, opening

_AXES = frozenset((*names.INDEX, *names.TIME, *names.DATE)) - {""}
_KNOWN = _AXES | {*names.PRICE, *names.BID, *names.ASK, *names.RETURN, *names.VALUE}
_MOST_HEADER_ROWS = 6
_ROWS_COMPARED = 60
_WHOLE = re.compile(r"-?\d+")


@dataclass(frozen=True)
class Expected:
    """The `names` that the caller looks for; whether `words` such as 'auto' may stand in a column
    of numbers; and whether to `ask`, as in `Remarks`."""

    names: Collection[str] = ()
    words: bool = False
    ask: bool = True


def find_header(rows: Rows, pattern: Pattern, options: Options, expected: Expected) -> Header:
    """The header is the best row of names above the data, with the rows that go with it."""
    search = _Search(rows, pattern, expected)
    if count := options.header_rows:
        if options.header is False or count >= len(rows):
            raise InputError(f"{rows.source}: header_rows={count} leaves no header or no data.")
        return header_from(rows, range(count), max(range(count), key=search.rank))
    if options.header is not False and (header := runs_header(rows)):
        return header
    start = search.first_fitting(0)
    if options.header is False:
        full = (index for index in range(start) if filled(search.row(index)) >= pattern.filled)
        return Header(body=next(full, search.first_with_data(start)))
    named = search.row_of_names(start)
    if (later := search.later_names(start, named)) is not None:
        named, start = later, search.first_fitting(later)
    if named is None and 0 < start < len(rows) and _numbers_its_groups(rows, start):
        named = start - 1
    if named is None:
        first = search.first_with_data(start) if start < len(rows) else 0
        below = [search.row(i) for i in range(first, min(first + _ROWS_COMPARED, len(rows)))]
        place = f"{rows.source}, line {rows.lines[first]}"
        is_named = options.header or start == len(rows)
        if not (is_named or _numbers_are_names(below, place, expected.ask)):
            search.refuse_table_above(first)
            return Header(body=first)
        named = first
    extent = search.header_around(named, start)
    search.refuse_table_above(extent.start)
    return header_from(rows, extent, named)


class _Search:
    def __init__(self, rows: Rows, pattern: Pattern, expected: Expected) -> None:
        self.rows, self.row, self.pattern, self.words = rows, rows.glimpse, pattern, expected.words
        self.wanted = set(map(name_key, expected.names)) - {""}
        self.end = min(len(rows), HEAD_ROWS)

    def first_fitting(self, since: int) -> int:
        fitting = (i for i in range(since, self.end) if self.pattern.fits(self.row(i)))
        return next(fitting, self.end)

    def first_with_data(self, start: int) -> int:
        """A faulty first row must not pass for a title, as a line such as 'Runs,3' may."""
        while start:
            row = self.row(start - 1)
            is_detail = not is_datum(opening(row)) and filled(row) < self.pattern.filled
            has_gaps = GAP in map(kind, row) and not DASHES.fullmatch(max(row, key=len)[2:])
            if is_detail or not (self.pattern.count(row) or has_gaps):
                break
            start -= 1
        return start

    def hits(self, index: int) -> tuple[int, bool]:
        """How many wanted names the row has, and whether it has a well-known one."""
        row = self.row(index)
        known = not _KNOWN.isdisjoint(map(name_key, self.pattern.over_data(row)))
        return len(self.wanted.intersection(map(name_key, row))), known

    def rank(self, index: int) -> tuple[int, ...]:
        row = self.row(index)
        wanted, known = self.hits(index)
        is_words = not any(kind(cell) in (NUMBER, TIME) for cell in row)
        is_as_wide = abs(filled(row) - self.pattern.filled) <= 1 or filled(row) == len(row) - 1
        are_names = len(row) == 1 or not is_units(row)
        return wanted, are_names, known, is_as_wide, is_words, len(set(row) - {""})

    def could_name(self, index: int) -> bool:
        row = self.row(index)
        return self.pattern.is_names(row) and self.pattern.is_spanned_by(row)

    def row_of_names(self, start: int) -> int | None:
        """Of equally good rows it is the first, unless that is a title."""
        best = None
        for index in filter(self.could_name, range(start)):
            if best is None or self.rank(index) > self.rank(best):
                best = index
            elif self.rank(index) == self.rank(best):
                under_prose = " " in "".join(self.row(best)) and " " not in "".join(self.row(index))
                if under_prose or self.rows.is_set_apart(index):
                    best = index
        return best

    def later_names(self, start: int, named: int | None) -> int | None:
        """Details of an export may look like data. Then a clear header follows them."""
        if not self.pattern.columns:
            return None
        cells = self.rows.column(self.pattern.columns[-1], self.end)
        for index in range(start + 1, self.end):
            if is_datum(cells[index]) or not self.could_name(index):
                continue
            row = self.row(index)
            is_new = named is None or row != self.row(named)
            is_apart = self.rows.is_set_apart(index) and not (self.words and named is not None)
            is_clear = any(self.hits(index)) or (is_apart and _are_distinct_words(row))
            following = self.first_fitting(index)
            if is_new and is_clear and following < min(index + _MOST_HEADER_ROWS, self.end):
                if named is not None and self.pattern.kinds.lstrip()[0] not in (NUMBER, TIME):
                    self.refuse_table_above(index, since=start)
                return max(filter(self.could_name, range(index, following)), key=self.rank)
        return None

    def refuse_table_above(self, top: int, since: int | None = None) -> None:
        """Rows that open with a number or time are data, as are all that fit `since` a header."""
        above = [
            index
            for index in range(since or 0, top)
            if filled(row := self.row(index)) >= min(2, self.pattern.filled)
            and (kind(opening(row)) in (NUMBER, TIME) if since is None else self.pattern.fits(row))
        ]
        if len(above) > 1:
            lines = self.rows.lines
            raise InputError(
                f"{self.rows.source} holds two tables, with data on line {lines[above[0]]} and a "
                f"new start on line {lines[top]}. Set skip_rows={lines[top] - 1} to read the "
                "second, or skip_footer to read the first."
            )

    def header_around(self, named: int, start: int) -> range:
        top, body = named, named + 1
        while top and named - top < _MOST_HEADER_ROWS and self._is_level_above(top - 1, named):
            top -= 1
        while body < start < len(self.rows) and self._continues(range(top, body), named):
            body += 1
        if body + 1 < len(self.rows) and _numbers_its_groups(self.rows, body):
            body += 1 + _names_an_index(self.row(body + 1))
        return range(top, body)

    def _is_level_above(self, index: int, named: int) -> bool:
        row = self.row(index)
        is_level = self.pattern.is_names(row) and filled(row) > 1 and bool(self.pattern.columns)
        is_near = not self.rows.is_set_apart(index + 1)
        return is_level and is_near and self.rows.widths[index] == self.rows.widths[named]

    def _continues(self, header: range, named: int) -> bool:
        """Whether the row below `header` is more of it, and cannot be a run that failed."""
        row, above = self.row(header.stop), self.pattern.over_data(self.row(named))
        cells = self.pattern.over_data(row)
        if not self.pattern.columns:
            return False
        if is_units(row) or (any(cells) and is_units(cells) and not self.words):
            return True
        if _names_an_index(row) and (len(header) > 1 or name_key(row[0]) in _AXES):
            return True
        if not self.pattern.is_names(row):
            return False
        has_axis = TIME in self.pattern.kinds or not _AXES.isdisjoint(map(name_key, above))
        has_groups = len(set(above) - {""}) < len(above) - (above[:1] == [""])
        if has_groups or self.hits(header.stop)[0] or name_key(row[0]) in names.SYMBOL:
            return True
        if has_axis:  # which a run has even if it failed
            return TIME in self.pattern.kinds or len(set(cells)) > 1
        return not self.words and len(cells) > 1 and _are_distinct_words(cells)


def _are_distinct_words(cells: Row) -> bool:
    words = list(filter(None, cells))
    is_value = any(re.match(f"{FLAG}|{WITH_UNIT}", word) for word in words)
    return len(set(words)) == len(words) and not is_value


def _names_an_index(row: Row) -> bool:
    """Below several levels, pandas gives the index's name a row of its own."""
    return len(row) > 1 and not is_datum(row[0]) and bool(row[0]) and not any(row[1:])


def _numbers_its_groups(rows: Rows, index: int) -> bool:
    """Whether the row counts alike under each name, as 0, 1, 0, 1 does under S, S, I, I."""
    above, row = rows.row(index - 1), rows.row(index)
    is_indexed = len(above) > 2 and not is_datum(row[0])
    above, row = above[is_indexed:], row[is_indexed:]
    if len(above) != len(row) or len(set(above)) == len(above):
        return False
    pairs = zip(carried(above), row, strict=True)
    groups = [[cell for _, cell in group] for _, group in groupby(pairs, lambda pair: pair[0])]
    is_alike = len(groups) > 1 and all(group == groups[0] for group in groups)
    return is_alike and _evenly_spaced(groups[0], 2 if is_indexed else 3)


def _without_margins(first: Row, second: Row) -> tuple[Row, Row]:
    used = [i for row in (first, second) for i, cell in enumerate(row) if cell]
    span = slice(min(used, default=0), max(used, default=0) + 1)
    return first[span] or [""], second[span] or [""]


def _numbers_are_names(rows: list[Row], place: str, ask: bool) -> bool:
    """Whether the first of `rows` names the columns, though it holds numbers or dates, such as
    pandas' 0, 1, 2."""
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
        if any(cell and name_key(cell) in (*names.INDEX, *names.TIME) for cell in corner):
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
