"""The numbers that a program printed. Needs only numpy, since workers call it for every run."""

import math
import re

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.observed.wording import counted, shown

_R_POSITION = re.compile(r"^\[\d+\]\s+(?=\S)")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_NAME = re.compile(r"""["']?(?!(?:nan?|inf|infinity|null|none)\b)[^\W\d][\w.]*["']?""", re.I)


def parse_numbers(text: str, source: str) -> FloatArray:
    """A 2-D array with a row for each line of `text`. `source` names the text in messages.

    Numbers are separated by spaces, tabs, commas or semicolons, and a line may be wrapped in
    square brackets. Blank lines, `#` comments and a first line of column names are skipped.
    """
    lines = [
        (number, _fields(line))
        for number, raw in enumerate(text.lstrip("\ufeff").splitlines(), 1)
        if (line := raw.strip()) and not line.startswith("#")
    ]
    if len(lines) > 1 and _is_header(lines[0][1], lines[1][1]):
        del lines[0]
    if not lines:
        raise InputError(f"{source} holds no numbers.")
    rows = [_row(fields, f"{source}, line {number}") for number, fields in lines]
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{source}, line {number} has {counted(len(row), 'value')}, and line "
                f"{lines[0][0]} has {len(rows[0]):,}."
            )
    return np.array(rows, dtype=np.float64)


def _fields(line: str) -> list[str]:
    line = _R_POSITION.sub("", line)
    if line.startswith("[") and line.endswith("]"):
        line = line[1:-1]
    if ";" in line:
        return line.removesuffix(";").replace(",", ".").split(";")
    return line.removesuffix(",").split(",") if "," in line else line.split() or [""]


def _is_header(first: list[str], second: list[str]) -> bool:
    return len(first) == len(second) and all(_NAME.fullmatch(field.strip()) for field in first)


def _row(fields: list[str], place: str) -> list[float]:
    try:
        row = list(map(float, fields))
        if math.isfinite(sum(row)):
            return row
    except ValueError:
        pass
    return [_number(field, f"{place}, column {i}") for i, field in enumerate(fields, 1)]


def _number(field: str, place: str) -> float:
    try:
        value = float(_FORTRAN_EXPONENT.sub("e", field))
    except ValueError:
        raise InputError(f"{place}: {shown(field.strip())} is not a number.") from None
    if not math.isfinite(value):
        raise InputError(f"{place}: {shown(field.strip())} is not a finite number.")
    return value
