"""From rows as people save them to a rectangular table, with a note on all that is left out."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from featcal.core.errors import InputError
from featcal.observed.cells import as_numpy, is_datum, matching
from featcal.observed.delimited import Rows
from featcal.observed.footer import footer_size, totals_size
from featcal.observed.header import Expected, find_header
from featcal.observed.options import Options
from featcal.observed.patterns import Pattern
from featcal.observed.rectangle import rectangle, with_whole_times
from featcal.observed.table import Table
from featcal.observed.wording import Remarks, counted, listed, shown


class NoRowsError(InputError):
    """A file is empty, or has only a header."""


def tidy(rows: Rows, options: Options, remarks: Remarks, expected: Expected) -> Table:
    rows, commented_names = _without_blanks_and_comments(rows, options, remarks)
    rows = rows.part(0, max(len(rows) - (options.skip_footer or 0), 0))
    if not len(rows):
        raise NoRowsError(f"{rows.source} holds no data.")
    if rows.separator == " ":
        rows = with_whole_times(rows)
    pattern, finds_footer = Pattern.of(rows), options.skip_footer is None
    if finds_footer and (size := footer_size(rows, pattern, words=expected.words)):
        _note_footer(rows.source, size, rows.glimpse(len(rows) - size), remarks)
        rows = rows.part(0, len(rows) - size)
    asking = replace(expected, ask=expected.ask and not commented_names)
    header = find_header(rows, pattern, options, asking)
    if extra := header.body - header.size:
        remarks.note(
            f"skipped {counted(extra, 'line')} of titles or units above the data.", rows.source
        )
    if header.body == len(rows):
        raise NoRowsError(f"{rows.source} has no rows of data below {listed(rows.row(0), 4)}.")
    body = rows.part(header.body)
    may_be_named = header.names is None and options.header is not False
    if may_be_named and len(commented_names) == body.widths[0]:
        header = replace(header, names=commented_names)
    if expected.ask and not options.separator and not options.decimal:
        _refuse_lone_decimal_commas(body, header.names)
    table = rectangle(body, header, options)
    if table.names:
        remarks.note(f"took {listed(table.names, 4)} as the header.", rows.source)
    if finds_footer and (size := totals_size(table)):
        _note_footer(rows.source, size, rows.glimpse(len(rows) - size), remarks)
        table = table.only(np.arange(len(table)) < len(table) - size)
    return table


def _note_footer(source: str, size: int, first: list[str], remarks: Remarks) -> None:
    text = shown(next(filter(None, first)))
    remarks.note(f"skipped {counted(size, 'line')} below the data, from {text} on.", source)


def _without_blanks_and_comments(
    rows: Rows, options: Options, remarks: Remarks
) -> tuple[Rows, list[str]]:
    """Also returns the names in a comment just above the data, as numpy.savetxt writes them."""
    if not len(rows):
        return rows, []
    starts, filled = rows.starts, rows.filled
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
    if options.allow_missing and rows.widths[kept].max(initial=0) == 1:
        kept[first:last], blank[first:last] = ~comment[first:last], False
    for skipped, noun in ((blank[first:last], "blank row"), (comment, "comment line")):
        if skipped.any():
            remarks.note(f"skipped {counted(skipped.sum(), noun)}.", rows.source)
    is_one_column = rows.widths[kept].max(initial=0) == 1
    if blank[first + 1 : last].any() and (is_one_column or options.unequal):
        inner = first + np.flatnonzero(blank[first:last])
        if line := next((rows.lines[i] for i in inner if is_datum(openings[i - 1].as_py())), 0):
            meaning = "In a file of one column that may be a missing value."
            meaning = "An empty run needs a label in its row." if options.unequal else meaning
            remarks.warnings.append(
                f"{rows.source}, line {line} is blank and was skipped. {meaning}"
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
