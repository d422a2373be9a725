"""Quote, bar and daily files as one stream of timed prices."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.observed import names
from featcal.observed.options import Options
from featcal.observed.sides import by_side, quote_columns, standing_quotes
from featcal.observed.symbols import one_symbol, refuse_mixed_prices
from featcal.observed.table import Table
from featcal.observed.times import Times, clock_columns, date_in_name, read_times, time_text
from featcal.observed.wording import DAY, SECOND, Remarks, counted

# Feeds deliver some records slightly out of order. A longer step back means mixed-up data.
_JITTER = SECOND


@dataclass(frozen=True)
class Records:
    """Rising times, with a row of `values` each: a price, or a bid and an ask (NaN if absent)."""

    source: str
    times: np.ndarray
    values: FloatArray
    dated: bool = True
    in_utc: bool = False
    are_prices: bool = True
    halts: list[tuple[int, int]] = field(default_factory=list)


def read_records(
    table: Table, file_name: str, layout: str, options: Options, remarks: Remarks
) -> Records:
    table = one_symbol(table, options)
    columns = clock_columns(table, options) or [table.require(None, (), "time_column")]
    are_prices, side = True, None
    if layout == "quotes":
        prices, side = quote_columns(table, options)
        if side is not None:
            remarks.note(f"told bids from asks by {table.label(side)}.", table.source)
    else:
        column, are_prices = _series_column(table, columns, layout, options)
        prices = [column]
        remarks.note(f"read {table.label(column)}.", table.source)
    times = read_times(table, columns, options)
    if layout == "daily" and times.offsets is not None:
        times = Times(times.instants + times.offsets)  # a day is the day that was written
    _refuse_unclear_hours(table, columns[-1], times, options)
    midnight = None if times.dated else date_in_name(file_name)
    instants, in_utc = times.instants + (midnight or 0), times.offsets is not None

    values = table.floats(prices)
    flaws = ~np.isfinite(values) | (are_prices & (values <= 0))
    if flaws.any():
        flawed = flaws.any(axis=1)
        asked = _asked_for(instants, in_utc, options)
        keep = _rows_to_keep(table, prices, instants, flawed & ~asked, options, remarks)
        table, instants = table.only(keep), instants[keep]
        if layout == "quotes":
            values = table.numbers(prices, allow_missing=True)
        else:
            values = table.numbers(prices, positive=are_prices)
    if layout != "daily" and side is None:
        refuse_mixed_prices(table, values[:, 0])
    order = time_order(table, columns[-1], instants, remarks, daily=layout == "daily")
    values = (values if side is None else by_side(table, side, values))[order]
    if layout == "quotes":
        values = standing_quotes(instants[order], values, table.source, options, remarks)
    dated = times.dated or midnight is not None
    return Records(table.source, instants[order], values, dated, in_utc, are_prices)


def _series_column(
    table: Table, times: list[int], layout: str, options: Options
) -> tuple[int, bool]:
    """The column to read, and whether it holds prices."""
    if options.value_column:
        if options.price_column or len(options.value_column) > 1:
            raise InputError("Daily data is one series: set one price_column or one value_column.")
        return table.locate(options.value_column[0], "value_column"), False
    if options.price_column is None and table.find(names.PRICE) is None:
        if layout == "daily" and (returns := table.find(names.RETURN)) is not None:
            return returns, False
        others = [column for column in range(table.width) if column not in times]
        if len(others) == 1:
            return others[0], True
    return table.require(options.price_column, names.PRICE, "price_column"), True


def _asked_for(instants: np.ndarray, in_utc: bool, options: Options) -> np.ndarray:
    """Which rows lie within start, end and hours."""
    if options.timezone and (in_utc or options.file_timezone):
        instants = instants if in_utc else localised(instants, str(options.file_timezone))[0]
        instants = on_the_clock(instants, options.timezone)
    opens, closes = options.hours or (0, DAY)
    days, since_opening = np.divmod(instants - opens, DAY)
    return (since_opening < closes - opens) & options.includes(days * DAY)


def localised(clock: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """Local clock times in UTC, and which of them happen twice or never."""
    import pandas as pd

    stamps = pd.to_datetime(clock).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    return stamps.asi8, stamps.isna()


def on_the_clock(instants: np.ndarray, zone: str | None) -> np.ndarray:
    import pandas as pd

    return pd.to_datetime(instants, utc=True).tz_convert(zone).tz_localize(None).asi8


def _rows_to_keep(
    table: Table,
    prices: list[int],
    instants: np.ndarray,
    unused: np.ndarray,
    options: Options,
    remarks: Remarks,
) -> np.ndarray:
    """All but the flawed rows that are `unused`, and those with no price that may be skipped."""
    missing = table.missing(prices[0])
    if options.layout == "quotes":  # where an empty cell has a meaning
        words = [~table.missing(column) for column in prices]
        unused = unused & (~np.isfinite(table.floats(prices)) & np.column_stack(words)).any(axis=1)
    elif missing.any():
        priced = instants[~missing]
        if len(priced):  # a series may start later, or end earlier, than the others in its file
            unused = unused | (instants < priced.min()) | (instants > priced.max())
        holes = missing & ~unused
        if holes.any() and not (options.skip_missing and len(priced)):
            error = table.not_a_number(int(holes.argmax()), prices[0], int(holes.sum()) - 1)
            raise InputError(f"{error} If such rows are holidays, set skip_missing=true.")
        unused = unused | missing
    if unused.all():
        return unused  # so that the first flaw is named
    if unused.any():
        remarks.note(f"skipped {counted(unused.sum(), 'row')} with no price.", table.source)
    return ~unused


def _refuse_unclear_hours(table: Table, column: int, times: Times, options: Options) -> None:
    if options.hours and not options.timezone and times.offsets is not None and times.offsets.any():
        raise table.fault(
            (times.offsets != 0).argmax(),
            column,
            "has an offset from UTC, so hours could be on either clock. Set timezone, for "
            "example to America/New_York or UTC.",
        )


def time_order(
    table: Table, column: int, times: np.ndarray, remarks: Remarks, *, daily: bool = False
) -> np.ndarray:
    """The rows from first to last. Records of one instant keep their sequence."""
    order = np.arange(len(times))
    if times[0] > times[-1] and (np.diff(times) <= 0).all():
        remarks.note("the newest row comes first, so the rows were reversed.", table.source)
        order = order[::-1]
    lateness = np.maximum.accumulate(times[order]) - times[order]
    if not daily and (lateness > _JITTER).any():
        raise table.fault(
            order[(lateness > _JITTER).argmax()],
            column,
            "is earlier than a time above it. Sort the rows by time, and keep one instrument a "
            "file; times of day without dates need one day a file.",
        )
    if lateness.any():
        remarks.note(f"put {counted(np.count_nonzero(lateness), 'row')} in order.", table.source)
        order = order[np.argsort(times[order], kind="stable")]
    if daily and (repeats := np.diff(times[order]) == 0).any():
        earlier, row = order[repeats.argmax() :][:2]
        raise table.fault(row, column, f"repeats the date on line {table.lines[earlier]}.")
    return order


def join_records(parts: list[Records], options: Options) -> Records:
    """One stream from several files, which must not overlap."""
    first = parts[0]
    for part in parts:
        for trait in ("dated", "in_utc", "are_prices"):
            if getattr(part, trait) != getattr(first, trait):
                raise InputError(
                    f"{first.source} and {part.source} differ in having dates, time zones or "
                    "prices. Read them separately."
                )
    if not first.dated:
        if any(name in options.given() for name in ("start", "end", "timezone", "file_timezone")):
            raise InputError(
                f"{first.source} has no dates in its rows or its name, so start, end and time "
                "zones cannot apply."
            )
        spacing = (max(int(part.times[-1]) for part in parts) // DAY + 2) * DAY
        parts = [replace(part, times=part.times + i * spacing) for i, part in enumerate(parts)]
    parts = sorted(parts, key=lambda part: part.times[0])
    for earlier, later in pairwise(parts):
        if later.times[0] < earlier.times[-1]:
            raise InputError(
                f"{earlier.source} and {later.source} overlap from {time_text(later.times[0])}. "
                "Give the files of one instrument, each period once."
            )
    others = f" and {counted(len(parts) - 1, 'other file')}" if len(parts) > 1 else ""
    return replace(
        first,
        source=first.source + others,
        times=np.concatenate([part.times for part in parts]),
        values=np.concatenate([part.values for part in parts]),
        halts=[halt for part in parts for halt in part.halts],
    )
