"""The numbers that a program printed. Needs only numpy, since workers call it for every run."""

import math
import re

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.observed.wording import counted, shown

_R_POSITION = re.compile(r"\[(\d+)(,?)\]\s+(?=\S)")
_R_COLUMNS = re.compile(r"(\[,\d+\]\s*)+")
_NAME = re.compile(r"""["']?(?!(?:nan?|inf|infinity|null|none)\b)[^\W\d][\w.]*["']?""", re.I)


def parse_numbers(text: str, source: str) -> FloatArray:
    """Read the numbers that a program printed.

    Numbers are separated by spaces, tabs, commas or semicolons, and a line may be wrapped in square
    brackets. Blank lines, `#` comments and a first line of column names are skipped. A vector or
    matrix that R printed is one, however its lines were wrapped.

    Args:
        text: The program's output.
        source: What to call it in messages.

    Returns:
        A 2-D array with a row for each line.

    Raises:
        InputError: If there are no numbers, or the lines differ in length.
    """
    return parse_with_header(text, source)[0]


def parse_with_header(text: str, source: str) -> tuple[FloatArray, list[str] | None]:
    lines, names = _lines(text), None
    if len(lines) > 1 and _is_header(lines[0][1], lines[1][1]):
        names = lines.pop(0)[1]
    if not lines:
        raise InputError(f"{source} holds no numbers.")
    rows = [_row(fields, f"{source}, line {number}") for number, fields in lines]
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{source}, line {number} has {counted(len(row), 'value')}, and line "
                f"{lines[0][0]} has {len(rows[0]):,}."
            )
    return np.array(rows, dtype=np.float64), names


def _lines(text: str) -> list[tuple[int, list[str]]]:
    """Each row's fields, with the number of the line on which it starts."""
    rows: list[tuple[int, list[str]]] = []
    matrix_start = 0
    for number, raw in enumerate(text.lstrip("\ufeff").splitlines(), 1):
        if not (line := raw.strip()) or line.startswith("#"):
            continue
        if _R_COLUMNS.fullmatch(line):
            matrix_start = len(rows) if line.startswith("[,1]") else matrix_start
            continue
        position = _R_POSITION.match(line)
        fields = _fields(line[position.end() :] if position else line)
        if position and position[2] and 0 < int(position[1]) <= len(rows) - matrix_start:
            rows[matrix_start + int(position[1]) - 1][1].extend(fields)
        elif position and not position[2] and rows and int(position[1]) == len(rows[-1][1]) + 1:
            rows[-1][1].extend(fields)
        else:
            rows.append((number, fields))
    return rows


def _fields(line: str) -> list[str]:
    if line.startswith("[") and line.endswith("]"):
        line = line[1:-1]
    if ";" in line:
        return line.removesuffix(";").replace(",", ".").split(";")
    return line.removesuffix(",").split(",") if "," in line else line.split() or [""]


def _is_header(first: list[str], second: list[str]) -> bool:
    return len(first) == len(second) and all(_NAME.fullmatch(field.strip()) for field in first)


def _row(fields: list[str], place: str) -> list[float]:
    row = []
    for column, field in enumerate(fields, 1):
        try:  # Fortran writes 1D+03
            row.append(float(field.replace("D", "e").replace("d", "e")))
        except ValueError:
            raise InputError(f"{place}, column {column}: {shown(field)} is not a number.") from None
        if not math.isfinite(row[-1]):
            raise InputError(f"{place}, column {column}: {shown(field)} is not a finite number.")
    return row
