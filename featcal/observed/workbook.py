"""The sheet of an xlsx workbook that holds the data, as rows of text."""

import datetime
import io
import warnings
from contextlib import closing
from dataclasses import replace
from typing import Any

from featcal.core.errors import InputError, unknown_name
from featcal.observed import limits
from featcal.observed.cells import is_number
from featcal.observed.delimited import Rows
from featcal.observed.options import Options
from featcal.observed.wording import Remarks, listed, shown


def read_sheet(content: bytes, source: str, options: Options, remarks: Remarks) -> Rows:
    import openpyxl

    stream = io.BytesIO(content)
    with (
        warnings.catch_warnings(action="ignore", category=UserWarning),  # about styles
        closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some writers declare a wrong size
        title = _choose(sheets, options.sheet, source)
        rows = _rows(sheets[title], source)
    if len(sheets) > 1:
        remarks.note(f"read the sheet {shown(title)} and no other.", source)
        source = f"{source}, sheet {shown(title)}"
    return replace(rows, source=source).part(options.skip_rows or 0)


def _choose(sheets: dict[str, Any], wanted: str | int | None, source: str) -> str:
    titles = list(sheets)
    if wanted is not None:
        for title in titles:
            if title.casefold() == str(wanted).casefold():
                return title
        if isinstance(wanted, int) and wanted <= len(titles):
            return titles[wanted - 1]
        raise unknown_name(f"sheet in {source}:", wanted, titles)
    with_numbers = [title for title in titles if _has_numbers(sheets[title])]
    if len(with_numbers) > 1:
        raise InputError(f"{source} has numbers on the sheets {listed(with_numbers)}. Set sheet.")
    return (with_numbers or titles)[0]


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=100, values_only=True)
    return any(is_number(_text(value)) for row in rows for value in row)


def _rows(sheet: Any, source: str) -> Rows:
    rows, lines, widest = [], [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        row = [_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
            widest = max(widest, len(row))
        if widest * len(rows) > limits.MAX_WORKBOOK_CELLS:
            raise InputError(
                f"{source} has more than {limits.MAX_WORKBOOK_CELLS:,} cells, the limit for a "
                "workbook. Save it as CSV."
            )
    return Rows.from_lists(source, [row + [""] * (widest - len(row)) for row in rows], lines)


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)
