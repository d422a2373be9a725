"""From the rows of a table's body to a rectangle of cells."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from featcal.observed import limits
from featcal.observed.cells import is_number, is_time
from featcal.observed.delimited import HEAD_ROWS, Rows
from featcal.observed.levels import Header
from featcal.observed.names import DATE, REMARK, TIME
from featcal.observed.options import Options
from featcal.observed.table import Ragged, Table

_CLOCK = re.compile(r"\d\d?:\d\d")
_AFTER_CLOCK = re.compile(r"[AP]M|UTC|GMT|[-+]\d\d:?\d\d")


def rectangle(body: Rows, header: Header, options: Options) -> Table:
    """Empty columns at either side are margins. A short row is an error if a lost cell is read."""
    starts, filled, names = body.starts, body.filled, header.names
    if filled.all():
        margin, reach = 0, body.widths
    else:
        places = np.arange(len(filled)) - np.repeat(starts, body.widths)
        margin = int(places[filled].min())
        reach = np.maximum.reduceat((places + 1) * filled, starts)
    usual = int(np.bincount(reach).argmax()) if len(reach) > 2 else int(reach[0])
    if names is None:
        end = (
            int(reach.max()) if options.unequal or (body.widths == body.widths[0]).all() else usual
        )
        standard = f"line {body.lines[(reach == end).argmax()]} has {end:,}"
    else:
        if len(names) == usual - 1 and _has_row_names(body):
            names = ["", *names]
        named = [index for index, name in enumerate(names) if name] or [0]
        margin = min(margin, named[0])
        end = max(named[-1] + 1, min(len(names), int(reach.max())))
        names, standard = names[margin:end], f"the header has {end:,}"
    odd = (body.widths < end) | (reach > end)
    sizes = np.where(reach > end, reach, body.widths)
    ragged = Ragged(body.source, body.lines[odd], sizes[odd], end, standard)
    if (reach > end).any():
        raise ragged.error(body.lines[(reach > end).argmax()])
    levels = [replace(level, names=level.names[margin:end]) for level in header.levels]
    table = Table(
        body.source,
        names,
        end - margin,
        body.lines,
        _cells(body, margin, end),
        margin=margin,
        separator=body.separator,
        decimal=options.decimal,
        unknown_code_page=body.unknown_code_page,
        levels=tuple(level for level in levels if len(level.names) == end - margin),
        short=ragged if odd.any() else None,
    )
    may_be_shifted = odd.any() and (
        not options.unequal or (body.separator == " " and options.layout == "columns")
    )
    if may_be_shifted and (line := _shifted_line(table, body.widths - margin)):
        raise ragged.error(line)
    return table


def _cells(body: Rows, margin: int, end: int) -> pa.Array:
    if not margin and (body.widths == end).all():
        return body.cells
    limits.check_values(len(body) * (end - margin), body.source)
    columns = np.arange(margin, end)
    lost = (columns >= body.widths[:, None]).ravel()
    places = pa.array((body.starts[:, None] + columns).ravel(), mask=lost)
    return pc.fill_null(body.cells.take(places), "")


def _has_row_names(body: Rows) -> bool:
    """R's write.table gives the column of row names no place in the header."""
    first = body.column(0, 50)
    return first == [str(number + 1) for number in range(len(first))]


def _shifted_line(table: Table, widths: np.ndarray) -> int | None:
    """A short row that may have lost a cell before its end, or been cut off within its last."""
    whole = widths >= table.width
    if not whole.any():  # the header may have a name too many at either end
        is_aligned = table.keys[0] in (*DATE, *TIME) and is_time(table.first_row[0])
        is_aligned = is_aligned or set(table.keys[widths.min() :]) <= set(REMARK)
        return None if is_aligned and table.separator != " " else int(table.lines[0])
    example = table.cells.slice(int(whole.argmax()) * table.width, table.width).to_pylist()
    for width in np.unique(widths[~whole]):
        rows = np.flatnonzero(widths == width)
        # Between spaces, an empty cell leaves no trace.
        if width < 1 or (table.separator == " " and any(map(is_number, example[width:]))):
            return int(table.lines[rows[0]])
        if not is_number(example[width - 1]) or whole.sum() < max(len(rows), 3):
            continue
        values = table.floats([width - 1])[:, 0]
        low, high = np.nanmin(values[whole]), np.nanmax(values[whole])
        is_far = np.abs(values[rows] - (low + high) / 2) > 3 * (high - low) + 0.1 * abs(high)
        if is_far.any():
            return int(table.lines[rows[is_far.argmax()]])
    return None


def with_whole_times(rows: Rows) -> Rows:
    """Between spaces, a date and its time of day are one cell if the header names them once."""
    for first in range(1, min(len(rows), HEAD_ROWS)):
        row = rows.glimpse(first)
        dates = [i for i in range(len(row) - 1) if is_time(row[i]) and _CLOCK.match(row[i + 1])]
        if dates and ":" not in row[dates[0]] and not row[0].isalpha():
            break
        if all(map(is_number, row)):
            return rows
    else:
        return rows
    column, extra = dates[0], int(rows.widths[first] - rows.widths[:first][-3:].max())
    endings = row[column + 2 : column + 1 + extra]
    is_numbered = column == 1 and _has_row_names(rows.part(first))
    if extra < 1 or is_numbered or not all(map(_AFTER_CLOCK.fullmatch, endings)):
        return rows
    joins = (np.arange(len(rows)) >= first) & (rows.widths > column + extra)
    places = rows.starts[joins] + column
    parts = [rows.cells.take(places + offset) for offset in range(extra + 1)]
    joined = pc.binary_join_element_wise(*parts, pa.scalar(" ", pa.large_string()))
    order = np.arange(len(rows.cells))
    order[places] = len(order) + np.arange(len(places))
    order = np.delete(order, (places[:, None] + np.arange(1, extra + 1)).ravel())
    cells = pa.concat_arrays([rows.cells, joined]).take(order)
    return replace(rows, cells=cells, widths=rows.widths - extra * joins)
