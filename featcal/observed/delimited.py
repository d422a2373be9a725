"""Splitting CSV, TSV and their relatives into rows of text cells."""

import csv
import io
import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from featcal.core.checks import check_memory
from featcal.core.errors import InputError
from featcal.observed import cells as cell_text
from featcal.observed.cells import as_numpy
from featcal.observed.decoding import decode
from featcal.observed.options import Options
from featcal.observed.wording import shown

HEAD_ROWS = 200  # within which a table must start

_NO_SEPARATOR = "\x1f"
_GLIMPSE = 40
_SAMPLE_LINES = 40
_SAMPLE_CHARACTERS = 400
_MEMORY_PER_BYTE = 10


@dataclass(frozen=True)
class Rows:
    """Rows of any lengths, laid end to end in `cells`, each with its line in the file."""

    source: str
    cells: pa.Array
    widths: np.ndarray
    lines: np.ndarray
    separator: str | None = None
    unknown_code_page: bool = False

    @classmethod
    def from_lists(cls, source: str, rows: list[list[str]], lines: list[int]) -> "Rows":
        cells = pa.array(list(chain.from_iterable(rows)), pa.large_string())
        widths = np.array([len(row) for row in rows], dtype=np.int64)
        return cls(source, cell_text.trimmed(cells), widths, np.array(lines, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.widths)

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.widths) - self.widths

    @cached_property
    def filled(self) -> np.ndarray:
        """For each cell, whether it holds anything."""
        return as_numpy(pc.binary_length(self.cells)) > 0

    def row(self, index: int) -> list[str]:
        return self.cells.slice(self.starts[index], self.widths[index]).to_pylist()

    def glimpse(self, index: int) -> list[str]:
        """Enough of a row to tell what it is."""
        return self.cells.slice(self.starts[index], min(self.widths[index], _GLIMPSE)).to_pylist()

    def column(self, column: int, count: int) -> list[str]:
        """Its cells in the first `count` rows, empty where a row is too short."""
        places = pa.array(self.starts[:count] + column, mask=self.widths[:count] <= column)
        return [cell or "" for cell in self.cells.take(places).to_pylist()]

    def is_set_apart(self, index: int) -> bool:
        """Whether a blank line is above the row, in a file that has none between all rows."""
        gaps = np.diff(self.lines[max(index - 2, 0) : index + 2]) > 1
        return index > 0 and bool(gaps[min(index, 2) - 1]) and not gaps.all()

    def part(self, start: int, stop: int | None = None) -> "Rows":
        widths, lines = self.widths[start:stop], self.lines[start:stop]
        cells = self.cells.slice(self.widths[:start].sum(), widths.sum())
        return replace(self, cells=cells, widths=widths, lines=lines)

    def only(self, keep: np.ndarray) -> "Rows":
        if keep.all():
            return self
        cells = self.cells.filter(pa.array(np.repeat(keep, self.widths)))
        return replace(self, cells=cells, widths=self.widths[keep], lines=self.lines[keep])


def split_text(content: bytes, source: str, options: Options) -> Rows:
    text, unknown_code_page = decode(content, options.encoding, source)
    skipped = options.skip_rows or 0
    text = b"".join(text.split(b"\n", skipped)[skipped:]) if skipped else text
    declared = re.match(rb'"?sep=([\t -~])"?[,;\t]*\n', text[:200], re.I)
    if declared:
        text, skipped = text[declared.end() :], skipped + 1
    if re.match(rb'\s*(\{\s*"|\[\s*[\[{]|<[!?a-z]+[ >](?![\t,;|]))', text[:200]):
        raise InputError(f"{source} holds JSON or markup, not a table. Save it as CSV.")
    separator = (
        options.separator or (declared and declared[1].decode()) or _find_separator(text, options)
    )
    check_memory(len(text) * _MEMORY_PER_BYTE, f"Reading {source}")
    rows = _split_plainly(text, separator, source)
    if rows is None:
        rows = _split_with_quotes(text.decode(), separator, source, skipped)
    return replace(
        rows, lines=rows.lines + skipped, separator=separator, unknown_code_page=unknown_code_page
    )


def _find_separator(text: bytes, options: Options) -> str:
    """Of the separators that most lines have, the one that leaves most digits in numbers and times.

    Where titles and footers outnumber the data, it is enough that splitting brings digits to light.
    """
    lines = (line.strip(b" \n") for line in io.BytesIO(text))
    heads = (line[:_SAMPLE_CHARACTERS].decode(errors="ignore") for line in lines if line)
    sample = list(islice((line for line in heads if not line.startswith("# ")), HEAD_ROWS))
    for above, line in pairwise(sample):  # tabs and spaces alike, under a header without tabs
        fields = line.split()
        is_mixed = "\t" in line and "\t" not in above and len(above.split()) == len(fields)
        if is_mixed and " " in line and all(map(cell_text.is_datum, fields)):
            return " "
    sample = sample[len(sample) // 3 :][-_SAMPLE_LINES:]  # past any title
    scores: dict[str, int] = {}
    for separator in "\t;|, ":
        lines_with = [line for line in sample if separator in line]
        rows = [next(csv.reader([line], delimiter=separator)) for line in lines_with]
        rows = [row for row in rows if len(row) > 1]
        cells = [cell.strip() for row in rows for cell in row if cell]
        data = list(filter(_is_whole_datum, cells))
        if separator == options.decimal or not rows:
            continue
        if separator == " " and len(data) <= (0.8 * len(cells) if scores else 0):
            continue
        is_common = 2 * len(rows) >= len(sample)
        if is_common or (len(data) > len(rows) > 1 and not any(map(_is_whole_datum, lines_with))):
            scores[separator] = len(re.sub(r"\D", "", "".join(data)))
    return max(scores, key=lambda separator: scores[separator], default=_NO_SEPARATOR)


def _is_whole_datum(cell: str) -> bool:
    if cell_text.is_time(cell):
        return not re.search(r"[\t;|]|,(?! \d{4}| \d\d?:| \d\d? \w{3})|\s[-+]?\d+\.\d", cell)
    return cell_text.is_number(cell) and cell[-1] != ","


def _split_plainly(text: bytes, separator: str, source: str) -> Rows | None:
    """The quick way, or None if some quoted cell holds a separator, a quote or a line end."""
    whole = pa.array([text.removesuffix(b"\n")], pa.large_binary()).view(pa.large_string())
    lines = pc.split_pattern(whole, "\n").flatten()
    if separator == " ":
        split = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        split = pc.split_pattern(lines, separator)
    cells, widths = split.flatten(), as_numpy(split.value_lengths()).astype(np.int64)
    if not text.isascii() or b" " in text or (separator != "\t" and b"\t" in text):
        cells = cell_text.trimmed(cells)
    if (last_quote := text.rfind(b'"')) >= 0:
        # Often only the header is quoted.
        head = cells[
            : text.count(separator.encode(), 0, last_quote) + text.count(b"\n", 0, last_quote) + 1
        ]
        head = cells if separator == " " else head
        if not cell_text.matching(head.filter(pc.match_substring(head, '"')), '^"[^"]*"$').all():
            return None
        unquoted = pc.utf8_trim_whitespace(pc.utf8_trim(head, '"'))
        cells = pa.concat_arrays([unquoted, cells[len(head) :]])
    return Rows(source, cells, widths, np.arange(1, len(widths) + 1))


def _split_with_quotes(text: str, separator: str, source: str, skipped: int) -> Rows:
    # A quote in a comment opens nothing.
    text = re.sub(r"(?m)^# .*", lambda comment: comment[0].replace('"', ""), text)
    reader = csv.reader(io.StringIO(text + "\n"), delimiter=separator, skipinitialspace=True)
    rows, lines = [], [1]
    try:
        for row in reader:
            rows.append(row or [""])
            lines.append(reader.line_num + 1)
    except csv.Error as error:
        raise InputError(
            f"{source}, line {lines[-1] + skipped}: a quote may not be closed ({error})."
        ) from error
    if rows[-1][-1].endswith("\n"):
        raise InputError(
            f"{source}, line {lines[-2] + skipped}, column {len(rows[-1])}: the quote before "
            f"{shown(rows[-1][-1])} is never closed."
        )
    return Rows.from_lists(source, rows, lines[:-1])
