"""From rows as people save them to a rectangular table, with a note on all that is left out."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from featcal.core.errors import InputError
from featcal.observed.cells import as_numpy, is_datum, is_number, matching, name_key
from featcal.observed.delimited import Rows
from featcal.observed.header import find_header
from featcal.observed.options import Options
from featcal.observed.table import Table
from featcal.observed.wording import Remarks, counted, listed, shown

_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "mean", "average")


def tidy(rows: Rows, options: Options, remarks: Remarks, *, ask: bool = True) -> Table:
    """With `ask`, what could be read in two ways is an error; without, it is plain data."""
    rows, commented_names = _without_blanks_and_comments(rows, remarks)
    if not len(rows):
        raise InputError(f"{rows.source} holds no data.")
    header = find_header(rows, options.header, ask=ask and not commented_names)
    if extra := header.body - (header.row is not None):
        remarks.note(
            f"skipped {counted(extra, 'line')} of titles or units above the data.", rows.source
        )
    if header.body == len(rows):
        raise InputError(f"{rows.source} has no rows of data below {listed(rows.row(0), 4)}.")
    body, names = rows.after(header.body), header.names
    if names is None and options.header is not False and len(commented_names) == body.widths[0]:
        names = commented_names
    if ask and not options.separator and not options.decimal:
        _refuse_lone_decimal_commas(body, names)
    table = _rectangle(body, names)
    if table.names:
        remarks.note(f"took {listed(table.names, 4)} as the header.", rows.source)
    return _without_totals(replace(table, decimal=options.decimal), remarks)


def _filled(rows: Rows) -> np.ndarray:
    return as_numpy(pc.binary_length(rows.cells)) > 0


def _without_blanks_and_comments(rows: Rows, remarks: Remarks) -> tuple[Rows, list[str]]:
    """Also returns the names in a comment just above the data, as numpy.savetxt writes them."""
    if not len(rows):
        return rows, []
    starts = rows.starts
    filled = _filled(rows)
    blank = np.zeros(len(rows), bool) if filled.all() else ~np.logical_or.reduceat(filled, starts)
    openings = rows.cells.take(starts)
    comment = as_numpy(pc.starts_with(openings, "#")) | as_numpy(pc.starts_with(openings, "```"))
    if comment.any():
        # '#N/A', '#1' and '#ff0000' at the start of a whole row are cells.
        whole = rows.widths == np.median(rows.widths[~blank])
        alone = matching(openings, "^#$") & (rows.separator != " ")
        comment &= matching(openings, "^(?:#+ |##|```)") | ~whole | (alone & (rows.widths == 1))
    kept = ~(blank | comment)
    first, last = int(kept.argmax()), len(kept) - int(kept[::-1].argmax())
    for skipped, noun in ((blank[first:last], "blank row"), (comment, "comment line")):
        if skipped.any():
            remarks.note(f"skipped {counted(skipped.sum(), noun)}.", rows.source)
    if blank[first + 1 : last].any() and rows.widths[kept].max(initial=0) == 1:
        line = rows.lines[first + blank[first:].argmax()]
        if is_datum(openings[first + int(blank[first:].argmax()) - 1].as_py()):
            remarks.warnings.append(
                f"{rows.source}, line {line} is blank and was skipped. In a file of one column "
                "that may be a missing value."
            )
    names = []
    if first > 0 and comment[first - 1]:
        names = [name for cell in rows.row(first - 1) if (name := cell.lstrip("#` "))]
    looks_like_names = len(names) > 1 and not any(is_datum(name) or ":" in name for name in names)
    return rows.only(kept), names if looks_like_names else []


def _refuse_lone_decimal_commas(body: Rows, names: list[str] | None) -> None:
    """One column of 1,5 and 2,25 looks just like two columns of whole numbers."""
    if body.separator != "," or body.widths.max() != 2 or len(names or []) > 1:
        return
    fractions = body.cells.take(body.starts[body.widths == 2] + 1)
    wholes = body.cells.take(body.starts)
    if matching(fractions, r"^\d+(?:[eE][-+]?\d+)?$").all() and matching(wholes, r"^-?\d+$").all():
        row = int(body.widths.argmax())
        raise InputError(
            f"{body.source}, line {body.lines[row]}: {shown(','.join(body.row(row)))} may be one "
            "number or two. Set decimal=comma for one, or separator=comma for two."
        )


def _rectangle(body: Rows, names: list[str] | None) -> Table:
    """Empty columns at either side are margins. Any other difference in length is an error."""
    starts, filled = body.starts, _filled(body)
    if filled.all():
        margin, reach = 0, body.widths
    else:
        places = np.arange(len(filled)) - np.repeat(starts, body.widths)
        margin = int(places[filled].min())
        reach = np.maximum.reduceat((places + 1) * filled, starts)
    usual = int(np.bincount(reach).argmax()) if len(reach) > 2 else int(reach[0])
    if names is None:
        end = int(reach.max()) if (body.widths == body.widths[0]).all() else usual
        standard = f"line {body.lines[(reach == end).argmax()]} has {end:,}"
    else:
        if len(names) == usual - 1 and _has_row_names(body):
            names = ["", *names]
        named = [index for index, name in enumerate(names) if name] or [0]
        margin = min(margin, named[0])
        end = max(named[-1] + 1, min(len(names), int(reach.max())))
        names, standard = names[margin:end], f"the header has {end:,}"
    ragged = (body.widths < end) | (reach > end)
    if ragged.any():
        row = int(ragged.argmax())
        count = int(max(reach[row], min(body.widths[row], end)))
        raise InputError(
            f"{body.source}, line {body.lines[row]}, column {min(count, end) + 1}: the row has "
            f"{counted(count, 'value')}, and {standard}. All rows must be equally long."
        )
    cells = body.cells
    if margin or (body.widths > end).any():
        cells = cells.take((starts[:, None] + np.arange(margin, end)).ravel())
    return Table(
        body.source,
        names,
        end - margin,
        body.lines,
        cells,
        margin=margin,
        separator=body.separator,
        unknown_code_page=body.unknown_code_page,
    )


def _has_row_names(body: Rows) -> bool:
    """R's write.table gives the column of row names no place in the header."""
    first = body.cells.take(body.starts[:50]).to_pylist()
    return first == [str(number + 1) for number in range(len(first))]


def _without_totals(table: Table, remarks: Remarks) -> Table:
    if len(table) < 3:
        return table
    label = table.cells[(len(table) - 1) * table.width].as_py()
    if name_key(label) not in _TOTALS:
        return table
    # Under a column of words, 'mean' or 'total' may be one more of them.
    if not is_datum(table.cells[0].as_py()) and not _last_row_adds_up(table):
        return table
    remarks.note(f"skipped the row {shown(label)} on line {table.lines[-1]}.", table.source)
    return table.only(np.arange(len(table)) < len(table) - 1)


def _last_row_adds_up(table: Table) -> bool:
    last = table.cells[-table.width :].to_pylist()
    columns = [index for index, cell in enumerate(last) if is_number(cell)]
    if not columns:
        return False
    values = table.floats(columns)
    sums = values[:-1].sum(axis=0)
    is_mean = re.match("mean|average", name_key(last[0])) and len(columns) > 2
    return bool(np.allclose(values[-1], sums / (len(table) - 1) if is_mean else sums, rtol=1e-3))
