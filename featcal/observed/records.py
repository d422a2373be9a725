"""Quote, bar and daily files as one stream of timed prices."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError, unknown_name
from featcal.observed import names
from featcal.observed.cells import as_numpy
from featcal.observed.options import Options
from featcal.observed.table import Table
from featcal.observed.times import Times, date_in_name, read_times, time_columns, time_text
from featcal.observed.wording import DAY, SECOND, Remarks, counted, listed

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
    table = _one_symbol(table, options.symbol)
    columns = time_columns(table, options, names.CLOCK) or [table.require(None, (), "time_column")]
    are_prices = True
    if layout == "quotes":
        bid = table.require(options.bid_column, names.BID, "bid_column")
        ask = table.require(options.ask_column, names.ASK, "ask_column")
        if bid == ask:
            raise InputError(f"{table.source}: the bid and the ask are both {table.label(bid)}.")
        values = table.numbers([bid, ask], allow_missing=True)
        values = np.where(values > 0, values, np.nan)
    else:
        column, are_prices = _series_column(table, columns, layout, options)
        remarks.note(f"read {table.label(column)}.", table.source)
        table = _without_missing(table, column, options, remarks)
        values = table.numbers([column], positive=are_prices)
    times = read_times(table, columns, options)
    if layout == "daily" and times.offsets is not None:
        times = Times(times.instants + times.offsets)  # a day is the day that was written
    _refuse_unclear_hours(table, columns[-1], times, options)
    order = time_order(table, columns[-1], times.instants, remarks, daily=layout == "daily")
    midnight = None if times.dated else date_in_name(file_name)
    return Records(
        table.source,
        times.instants[order] + (midnight or 0),
        values[order],
        dated=times.dated or midnight is not None,
        in_utc=times.offsets is not None,
        are_prices=are_prices,
    )


def _one_symbol(table: Table, wanted: str | None) -> Table:
    column = table.find(names.SYMBOL)
    if column is None:
        if wanted is not None:
            raise InputError(f"symbol is set, and {table.source} has no symbol or ticker column.")
        return table
    cells = pc.utf8_upper(table.texts(column))
    symbols = cells.unique().to_pylist()
    if wanted is None:
        if len(symbols) > 1:
            raise InputError(f"{table.source} mixes the symbols {listed(symbols)}. Set symbol.")
        return table
    if wanted.upper() not in symbols:
        raise unknown_name(f"symbol in {table.source}:", wanted, symbols[:50])
    return table.only(as_numpy(pc.equal(cells, wanted.upper())))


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


def _without_missing(table: Table, column: int, options: Options, remarks: Remarks) -> Table:
    missing = np.isnan(table.numbers([column], allow_missing=True)[:, 0])
    if not missing.any():
        return table
    if not options.skip_missing or missing.all():
        error = table.not_a_number(int(missing.argmax()), column, int(missing.sum()) - 1)
        raise InputError(f"{error} If such rows are holidays, set skip_missing=true.")
    remarks.note(f"skipped {counted(missing.sum(), 'row')} with no price.", table.source)
    return table.only(~missing)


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
