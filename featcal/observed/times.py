"""Columns of dates and times, in their usual spellings, as nanoseconds."""

import datetime
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.runs import clocks
from featcal.observed import names
from featcal.observed.cells import WEEKDAY, as_numpy, is_number, is_time, matching
from featcal.observed.options import TIME_UNITS, Options
from featcal.observed.table import Table
from featcal.observed.wording import DAY, SECOND

_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d{8}|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?[- ]\pL{3,9}[- ](?:\d{4}|\d\d)|\pL{3,9} \d\d?,? \d{4}"
)
_CLOCK = (
    r"(?P<hour>\d\d?):?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,: ]?(?P<fraction>\d{1,9})\d*)?)?"
    r" ?(?P<half>[AaPp][Mm])? ?(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
    r"(?: ?(?P<zone_name>[A-Z]{1,4}T|MSK|[A-Z]\w+/[\w/]+))?"
)
_STAMP = rf"^(?:{WEEKDAY})?(?P<date>{_DATE})?(?:(?:^|,? +|[TD_-]){_CLOCK})?$"
_COMPACT = r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))(\d{4}|\d{6}|\d{9})?"
_LEADING_COLUMNS = 12
_EITHER_ORDER = re.compile(r"\d\d?[-/]\d\d?[-/]\d+")
_YEAR_FIRST = ("%Y %m %d", "%Y%m%d")
_MONTH_NAMED = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_EPOCH = datetime.date(1970, 1, 1)
_NOT_A_TIME = "is not a date or time in a known spelling. Set time_format, such as %d.%m.%Y %H:%M."


class DayOrMonthError(InputError):
    """Dates could be read in two ways."""


@dataclass(frozen=True)
class Times:
    """`instants` count from 1970 if `dated`, and otherwise from midnight.

    `offsets` is None for a clock of unknown zone. Otherwise the instants are in UTC, and adding
    the offsets gives the clock as it was written.
    """

    instants: np.ndarray
    dated: bool = True
    offsets: np.ndarray | None = None


def time_columns(table: Table, options: Options, aliases: Collection[str]) -> list[int]:
    """One column, or a date and a time of day; none if nothing is recognised."""
    if options.time_column:
        return [table.locate(column, "time_column") for column in options.time_column]
    date, clock = table.find(names.DATE), table.find(aliases)
    first = table.first_row
    if date is not None and clock is not None:
        has_own_date = re.match(r"\d{10}|\d+[-/]\d|\d+\.\d+\.\d|\d{8}[ T]", first[clock])
        return [clock] if has_own_date else [date, clock]
    if clock is not None:
        return [clock]
    return _with_time_of_day(table, date or 0) if date is not None or is_time(first[0]) else []


def _with_time_of_day(table: Table, column: int) -> list[int]:
    date, beside = [*table.first_row, ""][column : column + 2]
    return [column, column + 1] if ":" not in date and re.match(r"\d\d?:\d\d", beside) else [column]


def clock_columns(
    table: Table, options: Options, aliases: Collection[str] = names.CLOCK
) -> list[int]:
    """Failing a name, the first column of dates or times."""
    if columns := time_columns(table, options, aliases):
        return columns
    leading = range(min(table.width, _LEADING_COLUMNS))
    return next((_with_time_of_day(table, c) for c in leading if is_calendar(table, c)), [])


def is_calendar(table: Table, column: int) -> bool:
    """Dates or times of day; or numbers in order that spell dates, or count from 1970 to 2033."""
    first = table.first_row[column]
    if is_time(first):
        return True
    if table.names and table.keys[column] in set(names.REPLICATE) - set(names.PANDAS_INDEX):
        return False
    if not re.fullmatch(rf"{_COMPACT}|1\d{{9}}(?:\d{{3}}){{0,3}}(?:\.\d+)?", first):
        return False
    steps = np.diff(table.floats([column])[:, 0])
    return bool(len(steps) > 2 and steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def step_times(table: Table, columns: list[int], options: Options) -> dict[str, FloatArray]:
    """Each row's time, by its kind. Day and month may stay in doubt, but not the order."""
    is_spelt = options.time_format or options.time_unit == "excel" or len(columns) > 1
    if is_number(table.first_row[columns[0]]) and not is_spelt:
        name = table.keys[columns[0]] if table.names else ""
        return {clocks.kind_of(name) or clocks.UNNAMED: table.numbers(columns)[:, 0]}
    try:
        times = read_times(table, columns, options)
    except DayOrMonthError:
        both = [
            step_times(table, columns, replace(options, day_first=first))[clocks.DATE]
            for first in (True, False)
        ]
        is_sorted = [len(set(np.sign(np.diff(each))) - {0}) < 2 for each in both]
        if sum(is_sorted) == 1:
            return {clocks.DATE: both[is_sorted.index(True)]}
        if (both[0].argsort(kind="stable") != both[1].argsort(kind="stable")).any():
            raise
        return dict(zip(clocks.EITHER_WAY, both, strict=True))
    written = times.instants + (0 if times.offsets is None else times.offsets)
    instants = times.instants if (written % DAY).any() else written  # a day is the day written
    return {clocks.DATE if times.dated else clocks.SPAN: instants / SECOND}


def times_in(texts: Iterable[Any]) -> dict[str, FloatArray]:
    """The same of some text, or nothing if it tells no time."""
    cells = pa.array([str(text) for text in texts], pa.large_string())
    if len(cells) and is_time(cells[0].as_py()):
        table = Table("The data", None, 1, np.arange(len(cells)) + 1, cells)
        return step_times(table, [0], Options())
    return clocks.as_times(cells.to_pylist())


def read_times(table: Table, columns: list[int], options: Options) -> Times:
    if options.time_format:
        return _by_format(table, columns, options.time_format)
    clock = _read_column(table, columns[-1], options)
    if len(columns) == 1:
        return clock
    if clock.dated:
        raise table.fault(0, columns[-1], "is not a time of day. Set time_column to one column.")
    unit = "excel" if options.time_unit == "excel" else None
    days = _read_column(table, columns[0], replace(options, time_unit=unit))
    if not days.dated:
        raise table.fault(0, columns[0], "is not a date. Set time_column or time_format.")
    return Times(days.instants + clock.instants, offsets=clock.offsets)


def _read_column(table: Table, column: int, options: Options) -> Times:
    cells = table.texts(column)
    if not is_number(cells[0].as_py()):
        return _spelt(table, column, cells, options)
    key = re.sub(r"[\W_]", "", table.names[column].lower()) if table.names else ""
    unit = options.time_unit or names.TIME_WITH_UNIT.get(key)
    compact = f"^{_COMPACT}$"
    if unit is None and matching(cells[:1], compact).all() and matching(cells, compact).all():
        spaced = pc.utf8_rtrim_whitespace(pc.replace_substring_regex(cells, compact, r"\1 \2"))
        return _spelt(table, column, spaced, options)
    return _counted(table, column, unit)


def _counted(table: Table, column: int, unit: str | None) -> Times:
    """Numbers count from 1970 if they are large enough, and otherwise from midnight."""
    values = table.numbers([column])[:, 0]
    low, high = values.min(), values.max()
    if unit is None:
        # From 1989 to 2103 the four units' ranges do not meet.
        fitting = (u for u, size in TIME_UNITS.items() if 6e17 < low * size <= high * size < 4.2e18)
        unit = next((unit for unit in fitting if unit != "excel"), None)
    if unit is None:
        raise table.fault(
            0,
            column,
            "is a time in an unknown unit. Set time_unit to s, ms, us or ns (after midnight, or "
            "since 1970), or to excel for a spreadsheet's day numbers; or set time_format.",
        )
    size = TIME_UNITS[unit]
    if max(-low, high) * size > 9e18:
        raise table.fault(np.abs(values).argmax(), column, f"is too large for time_unit={unit}.")
    if unit == "excel":
        days = values - (clocks.EXCEL_EPOCH_DAYS if high >= 1 else 0)
        return Times(np.round(days * 86_400_000).astype(np.int64) * 10**6, dated=high >= 1)
    dated = bool(high * size > 1000 * DAY)
    try:
        instants = as_numpy(table.texts(column).cast(pa.int64())) * size
    except pa.ArrowInvalid:
        whole = np.floor(values)
        parts = np.round((values - whole) * size, -3 if dated else 0)  # a double has 16 digits
        instants = whole.astype(np.int64) * size + parts.astype(np.int64)
    return Times(instants, dated, np.zeros(len(values), np.int64) if dated else None)


def _spelt(table: Table, column: int, cells: pa.Array, options: Options) -> Times:
    for ending, zone in (("", None), ("Z", "UTC"), ("+00:00", "UTC")):
        try:  # ISO 8601 is the commonest spelling, and Arrow reads it quickest
            if not ending or pc.all(pc.ends_with(cells, ending)).as_py():
                cells[:1].cast(pa.timestamp("ns", zone))  # failing on all rows is slow
                instants = as_numpy(cells.cast(pa.timestamp("ns", zone)).cast(pa.int64()))
                return Times(instants, offsets=np.zeros_like(instants) if zone else None)
        except pa.ArrowInvalid:
            continue
    parts = pc.extract_regex(cells, _STAMP)

    def refuse(faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            raise table.fault(faulty.argmax(), column, problem)

    def number(name: str, digits: int = 1) -> np.ndarray:
        return as_numpy(pc.utf8_rpad(parts.field(name), digits, "0").cast(pa.int64()))

    def present(name: str) -> np.ndarray:
        return as_numpy(pc.binary_length(parts.field(name))) > 0

    refuse(as_numpy(pc.binary_length(cells)) == 0, "is a missing time.")
    refuse(as_numpy(parts.is_null()), _NOT_A_TIME)
    dated, zoned = present("date"), present("utc") | present("sign")
    refuse(dated != dated[0], "and the first row differ in having a date.")
    refuse(zoned != zoned[0], "and the first row differ in having a time zone.")
    if present("zone_name").any() and not zoned[0]:
        # Such times stay on their own clock, which has a name for winter and one for summer.
        zones = pc.replace_substring_regex(parts.field("zone_name"), "[SD]?T$", "")
        refuse(as_numpy(pc.not_equal(zones, zones[0])), "and the first row differ in their zone.")
    hour, minute, second = number("hour"), number("minute"), number("second")
    refuse((hour > 24) | (minute > 59) | (second > 60), _NOT_A_TIME)
    if present("half").any():
        afternoon = matching(parts.field("half"), "^[Pp]")
        hour = np.where(present("half"), hour % 12 + 12 * afternoon, hour)
    instants = (hour * 3600 + minute * 60 + second) * SECOND + number("fraction", 9)
    if dated[0]:
        instants = instants + _days(table, column, parts.field("date"), options.day_first) * DAY
    if not zoned[0]:
        return Times(instants, bool(dated[0]))
    sign = np.where(matching(parts.field("sign"), "-"), -1, 1)
    offsets = sign * (number("zone_hour") * 60 + number("zone_minute")) * 60 * SECOND
    return Times(instants - offsets, bool(dated[0]), offsets)


def _days(table: Table, column: int, dates: pa.Array, day_first: bool | None) -> np.ndarray:
    """Days since 1970. Day and month are told apart by the whole column, never by a guess."""
    encoded = pc.dictionary_encode(dates)
    rows, spellings = as_numpy(encoded.indices), encoded.dictionary.to_pylist()
    either = _EITHER_ORDER.fullmatch(spellings[0]) is not None
    orders = [day_first] if day_first is not None else [True, False] if either else [True]
    readings = [np.array([_day(text, order) for text in spellings]) for order in orders]
    whole = [days for days in readings if not np.isnan(days).any()]
    if not whole:
        best = min(readings, key=lambda days: np.isnan(days).sum())
        raise table.fault(np.isnan(best)[rows].argmax(), column, _NOT_A_TIME)
    if (whole[0] != whole[-1]).any():
        problem = "may have the day or the month first. Set day_first=true or day_first=false."
        raise DayOrMonthError(table.fault((whole[0] != whole[-1])[rows].argmax(), column, problem))
    return whole[0].astype(np.int64)[rows]


def _day(text: str, day_first: bool) -> float:
    fields = re.split(r"[-/., ]+", text)
    if any(field.isalpha() for field in fields):
        formats: tuple[str, ...] = _MONTH_NAMED
    elif len(fields[0]) > 2:
        formats = _YEAR_FIRST
    else:
        formats = (("%d %m " if day_first else "%m %d ") + ("%Y" if len(fields[2]) > 2 else "%y"),)
    for spelling in formats:
        try:
            date = datetime.datetime.strptime(" ".join(fields), spelling).date()
        except ValueError:
            continue
        if "%y" in spelling and date.year >= 2050:
            date = date.replace(year=date.year - 100)
        return (date - _EPOCH).days if 1700 <= date.year <= 2200 else np.nan
    return np.nan


def _by_format(table: Table, columns: list[int], spelling: str) -> Times:
    import pandas as pd

    texts = [table.texts(column).to_pylist() for column in columns]
    joined = [" ".join(parts) for parts in zip(*texts, strict=True)]
    try:
        stamps = pd.to_datetime(joined, format=spelling, errors="coerce", utc=True).as_unit("ns")
    except (ValueError, re.error) as error:
        raise table.fault(0, columns[0], f"cannot be read with time_format: {error}") from error
    if stamps.hasnans:
        raise table.fault(stamps.isna().argmax(), columns[0], f"is not of the form {spelling}.")
    instants = stamps.asi8
    if not re.search("%[Yy]", spelling):
        return Times(instants - instants[0] // DAY * DAY, dated=False)
    if "%z" not in spelling:
        return Times(instants)
    written = pd.to_datetime(joined, format=spelling.replace("%z", ""), exact=False).as_unit("ns")
    return Times(instants, offsets=written.asi8 - instants)


def date_in_name(name: str) -> int | None:
    """The midnight of a date such as 20131007 or 2013-10-07 in a file's name."""
    match = re.search(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)", name)
    day = _day(f"{match[1]}-{match[3]}-{match[4]}", False) if match else np.nan
    return None if np.isnan(day) else int(day) * DAY


def time_text(instant: int) -> str:
    return str(np.datetime64(int(instant), "ns").astype("datetime64[s]")).replace("T", " ")
