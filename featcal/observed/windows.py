"""Cutting a stream of quotes or bars into windows, and deciding which to keep."""

from dataclasses import dataclass, replace

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.observed import limits, spacing
from featcal.observed.data import Observed
from featcal.observed.options import WHOLE_SESSION, Options
from featcal.observed.records import Records, localised, on_the_clock
from featcal.observed.ticks import find_tick
from featcal.observed.times import time_text
from featcal.observed.wording import DAY, SECOND, Remarks, counted, duration_text

_DEFAULT_WINDOW = 1800 * SECOND
_MOST_DECIMALS = 10


@dataclass(frozen=True)
class Grid:
    """In nanoseconds. A session `opens` and `closes` so long after midnight."""

    step: int
    window: int
    opens: int
    closes: int
    max_gap: int


def cut_windows(records: Records, options: Options, remarks: Remarks) -> Observed:
    """Mid prices (n, T) or quotes (n, 2, T). Their starts are on the clock of `hours`."""
    if options.output == "quotes" and records.values.shape[1] == 1:
        raise InputError(f"output=quotes needs bids and asks; {records.source} is read as bars.")
    records = _in_utc(records, options, remarks)
    records, usable = _usable(replace(records, times=spacing.on_the_grid(records.times)), remarks)
    times = records.times[usable]
    grid = _grid(times, options, records.source, remarks)
    starts = _window_starts(records, grid, options)
    faults = _faults(starts, times, records.halts, grid)
    kept = starts[faults == ""]
    reasons = ", ".join(
        f"{count:,} {reason}"
        for reason, count in zip(*np.unique(faults[faults != ""], return_counts=True), strict=True)
    )
    dropped = f"dropped {len(starts) - len(kept):,}" + (f": {reasons}" if reasons else "")
    if not len(kept):
        raise _too_short(records, grid, dropped if len(starts) else "none lies in hours and dates")
    remarks.note(
        f"Kept {counted(len(kept), 'window')} of {duration_text(grid.window)}, sampled every "
        f"{duration_text(grid.step)}; {dropped}."
    )
    prices = _sample(records, usable, kept, grid, remarks, quotes=options.output == "quotes")
    scale, tick = options.price_scale or 1.0, options.tick_size
    if options.transform == "ticks" and tick is None:  # mids would show half of it
        tick = find_tick(records.values[usable].T[None] / scale)
    starts = on_the_clock(kept, options.timezone or options.file_timezone)
    return Observed(
        prices / scale,
        step_seconds=grid.step / SECOND,
        series="quotes" if prices.ndim == 3 else "prices",
        starts=starts.astype("datetime64[ns]"),
        days=((starts - grid.opens) // DAY).astype("datetime64[D]"),
        tick_size=tick,
    )


def _too_short(records: Records, grid: Grid, dropped: str) -> InputError:
    first, last = records.times[[0, -1]]
    dates = f", {time_text(first)} to {time_text(last)}" if records.dated else ""
    return InputError(
        f"{records.source} is too short or too sparse for one window of "
        f"{duration_text(grid.window)}: it has {counted(len(records.times), 'record')} over "
        f"{duration_text(last - first)}{dates}. Of the windows, {dropped}. Use more data, a "
        "shorter window or a larger max_gap, and check hours, start and end."
    )


def _in_utc(records: Records, options: Options, remarks: Remarks) -> Records:
    """With a time zone everything is done in UTC, where no hour is repeated or left out."""
    if records.in_utc:
        if options.file_timezone:
            raise InputError(f"file_timezone is set, and {records.source} states its own zone.")
        if not options.timezone:
            remarks.note("Hours and dates are in UTC, since timezone is not set.")
        return records
    if not options.file_timezone:
        if options.timezone:
            raise InputError(
                f"timezone is set, and the times in {records.source} have no zone. Set "
                "file_timezone to theirs, or leave timezone out to use the file's own clock."
            )
        return records
    times, unclear = localised(records.times, options.file_timezone)
    if unclear.any():
        remarks.note(f"Skipped {counted(unclear.sum(), 'record')} as the clocks changed.")
    halts = [tuple(localised(np.array(halt), options.file_timezone)[0]) for halt in records.halts]
    return replace(records, times=times[~unclear], values=records.values[~unclear], halts=halts)


def _usable(records: Records, remarks: Remarks) -> tuple[Records, np.ndarray]:
    """The last record of each instant, and which of those give a price."""
    last = np.diff(records.times, append=np.iinfo(np.int64).max) != 0
    records = replace(records, times=records.times[last], values=records.values[last])
    one_sided = np.isnan(records.values).any(axis=1)
    crossed = records.values[:, 0] > records.values[:, -1]
    usable = ~(one_sided | crossed)
    counts = f"{one_sided.sum():,} one-sided and {crossed.sum():,} crossed quotes"
    if crossed.sum() > usable.sum() or not usable.any():
        raise InputError(
            f"{records.source} has {counts} among {len(usable):,}. Check that bid_column and "
            "ask_column are right, and not swapped."
        )
    if not last.all():
        remarks.note(
            f"Replaced {counted((~last).sum(), 'record')} by a later one of the same time."
        )
    if not usable.all():
        remarks.note(f"Took no mid price from {counts}.")
    return records, usable


def _grid(times: np.ndarray, options: Options, source: str, remarks: Remarks) -> Grid:
    resolution = spacing.resolution(times)
    step = options.step or max(SECOND, resolution)
    if step < resolution and options.layout == "bars":
        raise InputError(
            f"step is {duration_text(step)}, and the bars in {source} are "
            f"{duration_text(resolution)} apart. A finer step would invent unchanged prices."
        )
    opens, closes = options.hours or (0, DAY)
    window = options.window or _DEFAULT_WINDOW
    window = closes - opens if window == WHOLE_SESSION else window
    if window > closes - opens:
        raise InputError(
            f"window is {duration_text(window)}, longer than the {duration_text(closes - opens)} "
            "of a day's hours."
        )
    if window % step or window < 2 * step:
        raise InputError(
            f"window ({duration_text(window)}) must be two or more whole steps "
            f"({duration_text(step)}{', as far as the records are apart' * (step == resolution)})."
        )
    if step % resolution:
        remarks.warnings.append(
            f"step ({duration_text(step)}) is no multiple of the {duration_text(resolution)} "
            f"between the records of {source}, so prices change at some steps and never at others."
        )
    if rest := (closes - opens) % window:
        remarks.note(f"The last {duration_text(rest)} of each day's hours fill no window.")
    return Grid(step, window, opens, closes, options.max_gap or _usual_gap(step))


def _window_starts(records: Records, grid: Grid, options: Options) -> np.ndarray:
    """Every window of every session that has a record."""
    days = np.unique(records.times // DAY)
    days = np.unique(days[:, None] + np.arange(-2, 2)) * DAY
    days = days[options.includes(days)]
    per_day = (grid.closes - grid.opens) // grid.window
    limits.check_values(len(days) * per_day, "The list of windows")
    starts = (days[:, None] + grid.opens + np.arange(per_day) * grid.window).ravel()
    sessions = np.repeat(days, per_day)
    if zone := options.timezone or options.file_timezone:
        starts, unclear = localised(starts, zone)
        starts, sessions = starts[~unclear], sessions[~unclear]
        apart = np.diff(starts, append=np.iinfo(np.int64).max) >= grid.window
        starts, sessions = starts[apart], sessions[apart]
    first, after = np.searchsorted(records.times, [starts, starts + grid.window])
    occupied = np.flatnonzero(after > first)
    counts = np.isin(sessions, sessions[occupied])
    if options.hours is None and len(occupied):
        # With no hours given, a day lasts from its first record to its last.
        following = np.searchsorted(occupied, np.arange(len(starts))).clip(max=len(occupied) - 1)
        same_day = sessions[occupied[following]] == sessions[occupied[following - 1]]
        inside = (following > 0) & (starts < starts[occupied[-1]])
        counts = (after > first) | (same_day & inside)
    return starts[counts]


def _faults(
    starts: np.ndarray, times: np.ndarray, halts: list[tuple[int, int]], grid: Grid
) -> np.ndarray:
    """For each window, why it is dropped, or an empty string."""
    ends = starts + grid.window
    first, after = np.searchsorted(times, [starts, ends])
    first_in, last_in = np.minimum(first, len(times) - 1), np.maximum(after - 1, 0)
    long_gaps = np.concatenate([[0], np.cumsum(np.diff(times) > grid.max_gap)])
    at_edges = np.maximum(times[first_in] - starts, ends - times[last_in]) > grid.max_gap
    halted = np.zeros(len(starts), bool)
    for since, until in halts:
        halted |= (starts < until) & (ends > since)
    return np.select(
        [halted, first == after, at_edges | (long_gaps[last_in] > long_gaps[first_in])],
        [
            "in a trading halt",
            "with no usable record",
            f"with a gap over {duration_text(grid.max_gap)}",
        ],
        default="",
    )


def _usual_gap(step: int) -> int:
    return max(120 * SECOND, 2 * step)


def _sample(
    records: Records,
    usable: np.ndarray,
    starts: np.ndarray,
    grid: Grid,
    remarks: Remarks,
    *,
    quotes: bool,
) -> FloatArray:
    """The prices in force just before start + step, start + 2 step, ..., each window's end, by the
    market simulator's rules."""
    length = grid.window // grid.step
    limits.check_values(
        len(starts) * length * (1 + quotes), f"The array of {len(starts):,} windows"
    )
    instants = starts[:, None] + grid.step * np.arange(1, length + 1)
    latest = np.searchsorted(records.times, instants) - 1
    recent_from = starts - min(grid.max_gap, _usual_gap(grid.step))

    rows = np.where(usable[latest], latest, -1)
    # A window opens on the latest usable record, or on the next if that is stale, so that no
    # overnight jump is a return.
    good = np.flatnonzero(usable)
    opening = np.searchsorted(records.times[good], instants[:, 0]) - 1
    stale = (opening < 0) | (records.times[good[opening]] < recent_from)
    if stale.any():
        remarks.note(
            f"Filled the opening of {counted(stale.sum(), 'window')} with the first price "
            "that followed, for want of a recent one."
        )
    rows[:, 0] = good[opening + stale]
    sampled = records.values[np.maximum.accumulate(rows, axis=1)]
    if not quotes:
        return _mids(sampled)
    is_recent = (latest >= 0) & (records.times[latest] >= recent_from[:, None])
    one_sided = np.isnan(records.values[latest]).any(axis=-1) & is_recent
    sampled[one_sided] = np.nan_to_num(records.values[latest[one_sided]], nan=0.0)
    return sampled.transpose(0, 2, 1)


def _mids(quotes: FloatArray) -> FloatArray:
    """Added as whole ticks, since in doubles 1.1 + 1.3 is not 1.0 + 1.4 and a return appears."""
    if quotes.shape[-1] == 2:
        distinct = np.unique(quotes)
        for scale in 10.0 ** np.arange(_MOST_DECIMALS + 1):
            if np.allclose(np.round(distinct * scale) / scale, distinct, rtol=1e-15, atol=0):
                return np.round(quotes * scale).sum(axis=-1) / (2 * scale)
    return quotes.mean(axis=-1)
