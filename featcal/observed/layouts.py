"""Recognising a file's layout from its name, its header and the options given."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from featcal.core.errors import InputError
from featcal.observed import names
from featcal.observed.cells import as_numpy, is_datum, is_number, is_time
from featcal.observed.options import Options
from featcal.observed.settings import fixed_within
from featcal.observed.sides import side_column
from featcal.observed.symbols import one_symbol, owners_by_level
from featcal.observed.table import Table
from featcal.observed.times import clock_columns, is_calendar, read_times, time_columns
from featcal.observed.transforms import NEED_SERIES
from featcal.observed.wording import DAY, Remarks, listed

_LEAN, _HISTDATA = r"^\d{8}_.+_(?:second|minute)_", "^DAT_ASCII_.+_"
# Publishers' files without a header: name, number of columns, and the columns of their prices.
_PUBLISHERS = {
    "QuantConnect Lean quote bars": (_LEAN + r"quote\.csv$", 11, (5, 10)),
    "QuantConnect Lean trade bars": (_LEAN + r"trade\.csv$", 6, (5,)),
    "HistData minute bars": (_HISTDATA + r"M1_\d+\.csv$", 6, (5,)),
    "HistData ticks": (_HISTDATA + r"T_\d+\.csv$", 4, (2, 3)),
}
_PRICE_OPTIONS = {"bars": ("price_column",), "quotes": ("bid_column", "ask_column")}
_PERIODS = ("year", "quarter", "month", "week", *names.DATE)
_PERIOD = re.compile(r"(?:19|20)\d\d[-/ ]?[-/MQW]\d\d?|[A-Z][a-z]{2,8}[- ](?:19|20)\d\d")
_MOST_PRICE_COLUMNS = 16
_SAMPLE_ROWS = 500
_WIDEST_BAR = 0.2  # from low to high, as a share of the price, in the median


def settle_layout(
    data: Table | np.ndarray, file_name: str, options: Options, remarks: Remarks
) -> Options:
    """`options` with a layout, and with the columns of a publisher's format filled in."""
    chosen = None if options.layout == "auto" else options.layout
    if not isinstance(data, Table):
        return replace(options, layout=chosen or _from_options(options) or "wide")
    for publisher, (pattern, width, prices) in _PUBLISHERS.items():
        layout = "quotes" if len(prices) == 2 else "bars"
        fits = data.names is None and data.width == width and re.search(pattern, file_name, re.I)
        if fits and (chosen or _from_options(options) or layout) == layout:
            remarks.note(f"recognised by name as {publisher}.", data.source)
            preset: dict[str, Any] = dict(zip(_PRICE_OPTIONS[layout], prices, strict=True))
            preset |= {"time_column": (1,), "time_unit": "ms"} if "Lean" in publisher else {}
            unset = {name: value for name, value in preset.items() if name not in options.given()}
            return replace(options, layout=layout, **unset)
    layout = chosen or _recognise(data, options)
    if layout == "bars" and not chosen and (side := side_column(data)) is not None:
        remarks.warnings.append(
            f"{data.source} has sides in {data.label(side)}, and its prices were read as trades. "
            "Set layout=quotes if they are bids and asks, or layout=bars if not."
        )
    return replace(options, layout=layout)


def _from_options(options: Options) -> str | None:
    if options.run_column or options.channel_column:
        return "long"
    if options.bid_column or options.ask_column or options.empty_side:
        return "quotes"
    if options.price_column:
        return "daily" if options.block else "bars"
    return None


def _recognise(table: Table, options: Options) -> str:
    implied = _from_options(options)
    if implied in ("long", "quotes", "daily"):
        return implied
    if options.index_column is not None:
        return "wide"
    is_market = bool(options.symbol or options.window or options.hours or implied)
    if not is_market and (table.is_long or _has_repeated_runs(table)):
        return "long"
    if options.symbol or owners_by_level(table):
        table, is_market = one_symbol(table, options), is_market or not options.value_column
    if layout := _market_layout(table, options, is_market):
        return layout
    if options.block:
        return "wide"
    if _has(table, names.TIME) and _columns_are_runs(table):
        return "columns"
    if not options.value_column:
        if _has(table, names.TIME) and _has(table, names.VALUE[:3]):
            raise InputError(
                f"{table.source} has times and values, and no column that repeats for each run. "
                "Set run_column; or layout=files if each file is one run; or block to cut one "
                "series into runs; or layout=wide if each row is a run."
            )
        _refuse_unnamed_long_form(table)
        _refuse_unknown_prices(table, _calendar(table, options), options)
    return "wide"


def _market_layout(table: Table, options: Options, is_market: bool) -> str | None:
    """`is_market` if the options or the header have said that the table holds prices."""
    calendar = _calendar(table, options)
    times = time_columns(table, options, names.CLOCK)
    # Further to the right, a date under an unknown name may only say when a run was made.
    leads = calendar[:1] == [int(table.keys[:1] == [""])]
    if not times and (leads or is_market or options.block or options.transform in NEED_SERIES):
        times = calendar
    if times and not options.price_column and _has(table, names.BID) and _has(table, names.ASK):
        return "quotes"
    if times and not options.value_column:
        is_priced = not options.price_column and _has(table, (*names.PRICE, *names.VALUE))
        if is_priced and side_column(table, spelt_out=True) is not None:
            return "quotes"
        is_one_series = table.width == len(calendar) + 1 and options.transform in NEED_SERIES
        if options.price_column or _has(table, names.PRICE) or is_one_series:
            return "daily" if options.block or _is_daily(table, times, options) else "bars"
    if calendar and (options.block or options.start or options.end or _has(table, names.RETURN)):
        return "daily" if not (options.window or options.hours) else "bars"
    if not is_market:
        return None
    if options.block:
        return "daily"
    if options.price_column or table.width == len(times) + 1:
        return "bars"
    return "daily" if calendar and _is_daily(table, calendar, options) else "quotes"


def _calendar(table: Table, options: Options) -> list[int]:
    """The columns of dates or times of day, unlike a step or a measured time."""
    columns = clock_columns(table, options)
    is_dated = bool(columns) and is_calendar(table, columns[0])
    is_cut = options.block or _has(table, names.RETURN)
    return columns if is_dated or (is_cut and _has(table, names.DATE)) else []


def _has(table: Table, aliases: tuple[str, ...]) -> bool:
    return not set(aliases).isdisjoint(table.keys)


def _has_repeated_runs(table: Table) -> bool:
    column = table.find(names.RUN)
    if column is None or table.width == 1:
        return False
    distinct = len(table.texts(column).unique())
    has_order = _has(table, (*names.TIME, *names.DATE, *names.CHANNEL, *names.VALUE))
    if 2 * distinct > len(table) + 1:  # unless most runs ended at once
        return distinct < len(table) and _has(table, ("step",)) and table.keys[column] != "seed"
    if has_order or table.width == 2:
        return True
    if not is_number(table.first_row[column]) or table.keys[column] == "seed" or distinct == 1:
        return False
    # With neither times nor one column of values, it shows by the runs' settings.
    others = [other for other in range(table.width) if other != column]
    groups = as_numpy(pc.dictionary_encode(table.texts(column)).indices)
    return table.width <= 12 and bool(fixed_within(table, others, groups))


def _is_daily(table: Table, columns: list[int], options: Options) -> bool:
    steps = np.abs(np.diff(read_times(table, columns, options).instants))
    return not steps.any() or bool(np.median(steps[steps > 0]) > 0.9 * DAY)


def _columns_are_runs(table: Table) -> bool:
    """A time column beside run1, run2, ..."""
    others = [key for key in table.keys if key not in (*names.TIME, *names.PANDAS_INDEX)]
    return len(others) > 1 and all(key.rstrip("0123456789") in names.RUN for key in others)


def _refuse_unnamed_long_form(table: Table) -> None:
    """Two leading columns that hold each of their combinations once are runs and times."""
    if not 3 <= table.width <= 10 or len(table) < 6:
        return
    first, second = (pc.dictionary_encode(table.texts(column)) for column in (0, 1))
    sizes = len(first.dictionary), len(second.dictionary)
    if min(sizes) < 2 or sizes[0] * sizes[1] > 1.1 * len(table):
        return
    pairs = as_numpy(first.indices).astype(np.int64) * sizes[1] + as_numpy(second.indices)
    if len(np.unique(pairs)) == len(table):
        raise InputError(
            f"{table.source}: {table.label(0)} and {table.label(1)} look like runs and times. "
            "Set layout=long, with run_column and time_column; or layout=wide if each row is a run."
        )


def _refuse_unknown_prices(table: Table, times: list[int], options: Options) -> None:
    """Prices under names that are not known must not pass for one run a row.

    Times run down such a table, and each of its columns is a series or a field of a bar.
    """
    first = table.first_row
    columns = [c for c, cell in enumerate(first) if c not in times and is_number(cell)]
    if len(columns) < 2 or _names_count_steps(table, columns):
        return
    is_narrow = len(columns) <= _MOST_PRICE_COLUMNS
    # Returns across such columns mean nothing, and a time that is a number would count as a value.
    is_skipped = bool(times) and (is_time(first[times[0]]) or table.find(names.DATE) == times[0])
    has_periods = bool(times) or any(key in _PERIODS for key in table.keys[:2])
    has_periods = has_periods or bool(_PERIOD.fullmatch(first[0]))
    is_misread = (has_periods and options.transform in NEED_SERIES) or (times and not is_skipped)
    if (is_misread and (table.names or is_narrow)) or (is_narrow and _has_bars(table, columns)):
        has = f"the columns {listed(table.names)}" if table.names else "no header"
        needed = "price_column" if times and table.names else "time_column and price_column"
        raise InputError(
            f"{table.source} has {has}, and looks like prices with a row for each time. Set "
            f"{needed} (or bid_column and ask_column) to a name, or a number from 1; or set "
            "layout=wide if each row is a run."
        )


def _names_count_steps(table: Table, columns: list[int]) -> bool:
    """As t1, t2, t3 do, and times of day."""
    written = [table.names[column] for column in columns] if table.names else []
    stems = {"" if is_datum(name) else re.sub(r"\d+", "#", name) for name in written}
    return len(stems) == 1


def _has_bars(table: Table, columns: list[int]) -> bool:
    """A high beside a low, and between them an open and a close."""
    if len(table) < 4 or len(columns) < 4:
        return False
    values = table.only(np.arange(len(table)) < _SAMPLE_ROWS).floats(columns)
    values = values[:, np.isfinite(values).mean(axis=0) > 0.5]
    values = values[np.isfinite(values).all(axis=1)].T
    for at in range(len(values) - 1 if values.shape[1] >= 4 else 0):
        low, high = sorted(values[at : at + 2], key=np.sum)
        if low.min() <= 0 or np.median(high / low) > 1 + _WIDEST_BAR:
            continue
        others = np.delete(values, [at, at + 1], axis=0)
        inside = others[((low <= others) & (others <= high)).all(axis=1)]
        if len(inside) > 1 and (low < high).any():
            return True
    return False
