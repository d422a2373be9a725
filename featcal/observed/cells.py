"""What the text of a cell means: a number in some spelling, a missing value, a time or a word."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from featcal.core.checks import FloatArray
from featcal.core.labels import name_key as name_key

_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_GROUP_SPACES = " \u00a0\u202f\u2009'\u2019"
_PLAIN = r"^[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$"
_NUMBER = re.compile(rf"[-+\u2212(]?[.,]?\d(?:[\d.,]|[{_GROUP_SPACES}]\d{{3}})*{_EXPONENT}[-)]?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
WEEKDAY = r"(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? "
_TIME = re.compile(
    rf"(?:{WEEKDAY})?(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}(?:$|[ T]|, |[D_-]\d\d:)|\d\d?:\d\d"
    rf"|\d{{8}}(?: +|[T_-])\d|\d\d?[- ]{_MONTH}[- ]\d|{_MONTH} \d\d?,? \d{{4}})",
    re.I,
)
MISSING = r"(?i)^(?:|-+|\.|\?|[-+]?nan|n/?a|<na>|nat|null|#n/a|#[a-z/0]+[!?]|[-+]?inf(?:inity)?)$"
FLAG = "(?i)^(?:true|false)$"
WITH_UNIT = r"^[-+(]?[$€£¥]?\s?[-+]?\d[\d.,]*\s?[^\d\s]{0,4}$"


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None and not is_time(cell)


def is_time(cell: str) -> bool:
    return _TIME.match(cell) is not None


def is_datum(cell: str) -> bool:
    """Whether a cell belongs in a table's body, and not among its names."""
    return bool(cell and (_NUMBER.fullmatch(cell) or is_time(cell) or re.match(MISSING, cell)))


def matching(cells: pa.Array, pattern: str) -> np.ndarray:
    return as_numpy(pc.match_substring_regex(cells, pattern))


def as_numpy(values: pa.Array) -> np.ndarray:
    return values.to_numpy(zero_copy_only=False)


def trimmed(cells: pa.Array) -> pa.Array:
    """Without spaces at either end, and with a plain one for each no-break space."""
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring_regex(cells, r"\p{Zs}", " ")
    return pc.utf8_trim_whitespace(cells)


def to_floats(cells: pa.Array, decimal: str) -> FloatArray:
    """Each cell as the nearest double, or NaN where it is not a number."""
    if decimal == ".":
        try:
            return as_numpy(cells.cast(pa.float64()))
        except pa.ArrowInvalid:
            pass
    plain = plain_spelling(cells, decimal)
    readable = pc.match_substring_regex(plain, _PLAIN)
    values = np.full(len(cells), np.nan)
    values[as_numpy(readable)] = as_numpy(plain.filter(readable).cast(pa.float64()))
    return values


def plain_spelling(cells: pa.Array, decimal: str) -> pa.Array:
    """Numbers without thousands marks, with a decimal point and a leading ASCII minus."""
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "\u2212", "-")
    if matching(cells, r"[-)]$|\d[dD][-+]?\d").any():
        cells = pc.replace_substring_regex(cells, r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", r"-\1\2")
        cells = pc.replace_substring_regex(cells, r"^([-+\d.,]+)[dD]([-+]\d+)$", r"\1e\2")
    marks = f"[{_GROUP_SPACES}{',' if decimal == '.' else '.'}]"
    grouped = pc.match_substring_regex(
        cells, rf"^[-+]?[1-9]\d{{0,2}}(?:{marks}\d{{3}})+(?:[{decimal}]\d*)?$"
    )
    if pc.any(grouped).as_py():
        cells = pc.if_else(grouped, pc.replace_substring_regex(cells, marks, ""), cells)
    if decimal == ",":
        # A point that is left is no thousands mark, and must not pass for a decimal one.
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
    return cells


def decimal_evidence(cells: pa.Array, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """Which cells show that `mark` is the decimal mark, and which may hold it as either."""
    if not pc.any(pc.match_substring(cells, mark)).as_py():
        return np.zeros(len(cells), bool), np.zeros(len(cells), bool)
    sign, other = "[-+\u2212(]?", "," if mark == "." else "."
    either = matching(cells, rf"^{sign}[1-9]\d{{0,2}}[{mark}]\d{{3}}[-)]?$")
    whole = rf"(?:\d*|\d{{1,3}}(?:[{_GROUP_SPACES}{other}]\d{{3}})+)"
    return matching(cells, rf"^{sign}{whole}[{mark}]\d+{_EXPONENT}[-)]?$") & ~either, either
