"""The readers' options, from Python values or the plain strings and numbers of a config."""

import codecs
import datetime
import numbers
import re
import zoneinfo
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from featcal.core.checks import check_count
from featcal.core.errors import InputError, unknown_name
from featcal.observed.transforms import TRANSFORMS
from featcal.observed.wording import DAY, SECOND

Column = str | int  # a name, or a position counted from 1
WHOLE_SESSION = -1
NO_LIMIT = 2**62
TIME_UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1, "excel": DAY}

FILE_OPTIONS = ("encoding", "separator", "decimal", "header", "skip_rows", "sheet")
_COMMON = (*FILE_OPTIONS, "layout", "transform", "every", "max_runs")
_CLOCK = ("time_column", "time_unit", "time_format", "day_first")
_MARKET = (*_CLOCK, "start", "end", "max_gap", "price_scale", "symbol")
_WINDOWS = (*_MARKET, "step", "window", "hours", "timezone", "file_timezone", "output")
_PLAIN = ("variable", "value_column", "index_column", "step")
LAYOUTS = {
    "wide": (*_PLAIN, "block"),
    "columns": _PLAIN,
    "files": _PLAIN,
    "long": (*_CLOCK, "run_column", "channel_column", "value_column", "step"),
    "quotes": (*_WINDOWS, "bid_column", "ask_column"),
    "bars": (*_WINDOWS, "price_column", "skip_missing"),
    "lobster": tuple(name for name in _WINDOWS if name not in (*_CLOCK, "symbol")),
    "daily": (*_MARKET, "price_column", "value_column", "block", "skip_missing"),
}

_DURATION_UNITS = {
    "ms|msec|milliseconds?": 10**6,
    "|s|secs?|seconds?": SECOND,
    "m|mins?|minutes?": 60 * SECOND,
    "h|hrs?|hours?": 3600 * SECOND,
    "d|days?": DAY,
}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _text(value: Any, name: str) -> str:
    return str(value)


def _one_of(choices: Collection[str]) -> Callable[[Any, str], str]:
    def parse(value: Any, name: str) -> str:
        if str(value).lower() not in choices:
            raise unknown_name(name, value, choices)
        return str(value).lower()

    return parse


def _flag(value: Any, name: str) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return str(value).lower() == "true"


def _count(value: Any, name: str, minimum: int = 1) -> int:
    is_digits = isinstance(value, str) and value.isdecimal()
    return check_count(int(value) if is_digits else value, name, minimum)


def _column(value: Any, name: str) -> Column:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{name} must be a name, or a number counted from 1, not {value!r}.")
    return int(value)


def _columns(value: Any, name: str) -> tuple[Column, ...]:
    several = isinstance(value, Sequence) and not isinstance(value, str) and len(value) > 0
    return tuple(_column(item, name) for item in (value if several else [value]))


def _index_columns(value: Any, name: str) -> tuple[Column, ...]:
    return () if str(value).lower() in ("false", "none") else _columns(value, name)


def _encoding(value: Any, name: str) -> str:
    try:
        "".encode(str(value))
        return codecs.lookup(str(value)).name
    except LookupError:
        raise unknown_name(name, value, ["utf-8", "utf-16", "cp1252", "cp1251", "gbk"]) from None


def _separator(value: Any, name: str) -> str:
    separator = _SEPARATOR_NAMES.get(str(value).lower(), str(value))
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"{name} must be one character, or tab, space, comma or semicolon.")
    return separator


def _decimal(value: Any, name: str) -> str:
    marks = {"point": ".", "comma": ",", ".": ".", ",": ","}
    return marks[_one_of(marks)(value, name)]


def _positive(value: Any, name: str) -> float:
    try:
        if not isinstance(value, bool) and 0 < float(value) < np.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a positive number, not {value!r}.")


def _duration(value: Any, name: str) -> int:
    is_span = isinstance(value, datetime.timedelta)
    text = str(value.total_seconds() if is_span else value).strip().lower()
    if match := re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d\d?)?)\s*([a-z]*)", text):
        for spelling, size in _DURATION_UNITS.items():
            if re.fullmatch(spelling, match[2]) and 1 <= float(match[1]) * size < NO_LIMIT:
                return round(float(match[1]) * size)
    raise InputError(
        f"{name} must be a positive number of seconds, or a duration such as 100ms, 1s, 30min, "
        f"6.5h or 5d, not {value!r}."
    )


def _window(value: Any, name: str) -> int:
    return WHOLE_SESSION if str(value).lower() in ("session", "day") else _duration(value, name)


def _gap(value: Any, name: str) -> int:
    return NO_LIMIT if str(value).lower() in ("none", "inf") else _duration(value, name)


def _hours(value: Any, name: str) -> tuple[int, int]:
    """Nanoseconds after midnight. An overnight session closes after 24:00."""
    text = "-".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    clock = r"\s*(\d\d?):([0-5]\d)(?::([0-5]\d))?\s*"
    if match := re.fullmatch(f"{clock}(?:-|\u2013|to){clock}", text):
        parts = np.array([int(part or 0) for part in match.groups()]).reshape(2, 3)
        opens, closes = (int(seconds) * SECOND for seconds in parts @ [3600, 60, 1])
        if opens < DAY and closes <= DAY:
            return opens, closes if closes > opens else closes + DAY
    raise InputError(f"{name} must be two times on the 24-hour clock, like 09:30-16:00: {value!r}.")


def _period(value: Any, name: str) -> np.datetime64:
    text = str(value)
    if match := re.fullmatch(r"((?:1[7-9]|2[01])\d\d(?:-\d\d){0,2})(?:[ T]00:00:00)?", text):
        try:
            return np.datetime64(match[1])
        except ValueError:
            pass
    raise InputError(f"{name} must be a date like 1990-01-31, 1990-01 or 1990, not {value!r}.")


def _start(value: Any, name: str) -> int:
    return int(_period(value, name).astype("datetime64[ns]").astype(np.int64))


def _end(value: Any, name: str) -> int:
    """The first instant after the named day, month or year."""
    return int((_period(value, name) + 1).astype("datetime64[ns]").astype(np.int64))


def _timezone(value: Any, name: str) -> str:
    try:
        return zoneinfo.ZoneInfo(str(value)).key
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"{name} must be a time zone such as UTC or America/New_York, not {value!r}."
        ) from None


def _option(parse: Callable[[Any, str], Any]) -> Any:
    return field(default=None, metadata={"parse": parse})


@dataclass(frozen=True)
class Options:
    """None means not given. Times and durations are in nanoseconds."""

    layout: str | None = _option(_one_of(("auto", *LAYOUTS)))
    transform: str | None = _option(_one_of(TRANSFORMS))
    every: int | None = _option(_count)
    max_runs: int | None = _option(_count)

    encoding: str | None = _option(_encoding)
    separator: str | None = _option(_separator)
    decimal: str | None = _option(_decimal)
    header: bool | None = _option(_flag)
    skip_rows: int | None = _option(lambda value, name: _count(value, name, 0))
    sheet: str | int | None = _option(_column)
    variable: str | None = _option(_text)

    index_column: tuple[Column, ...] | None = _option(_index_columns)
    value_column: tuple[Column, ...] | None = _option(_columns)
    run_column: Column | None = _option(_column)
    channel_column: Column | None = _option(_column)
    time_column: tuple[Column, ...] | None = _option(_columns)
    bid_column: Column | None = _option(_column)
    ask_column: Column | None = _option(_column)
    price_column: Column | None = _option(_column)

    time_unit: str | None = _option(_one_of(TIME_UNITS))
    time_format: str | None = _option(_text)
    day_first: bool | None = _option(_flag)
    timezone: str | None = _option(_timezone)
    file_timezone: str | None = _option(_timezone)

    step: int | None = _option(_duration)
    window: int | None = _option(_window)
    hours: tuple[int, int] | None = _option(_hours)
    max_gap: int | None = _option(_gap)
    block: int | None = _option(_count)
    start: int | None = _option(_start)
    end: int | None = _option(_end)
    symbol: str | None = _option(_text)
    price_scale: float | None = _option(_positive)
    skip_missing: bool | None = _option(_flag)
    output: str | None = _option(_one_of(("mid", "quotes")))

    def given(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None]

    def check_fit(self, layout: str, source: str) -> None:
        """An option that would have no effect is a misunderstanding, so it is refused."""
        for name in self.given():
            if name not in (*_COMMON, *LAYOUTS[layout]):
                fitting = [other for other, names in LAYOUTS.items() if name in names]
                raise InputError(
                    f"The option {name} does not apply to {source}, which is read with "
                    f"layout={layout}. It belongs to layout={' or '.join(fitting)}."
                )


def parse_options(given: Mapping[str, Any], allowed: Collection[str] | None = None) -> Options:
    parsers = {item.name: item.metadata["parse"] for item in fields(Options)}
    known = list(parsers if allowed is None else allowed)
    for name in given:
        if name not in known:
            raise unknown_name("option", name, known)
    return Options(
        **{name: parsers[name](value, name) for name, value in given.items() if value is not None}
    )
