"""Cutting one long series, such as daily prices, into consecutive blocks."""

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.observed.options import Options
from featcal.observed.records import Records
from featcal.observed.times import time_text
from featcal.observed.transforms import NEED_SERIES
from featcal.observed.wording import DAY, Remarks, counted, duration_text

_TRADING_YEAR = 250
_LONGEST_HOLIDAY = 14 * DAY


def cut_daily(records: Records, options: Options, remarks: Remarks) -> tuple[FloatArray, int]:
    """Blocks of daily data, and the usual time between rows."""
    if (repeats := np.diff(records.times) == 0).any():
        day = time_text(records.times[repeats.argmax()])
        raise InputError(f"{records.source}: two files hold {day}. Give each period once.")
    inside = np.ones(len(records.times), bool)
    if options.start is not None:
        inside &= records.times >= options.start
    if options.end is not None:
        inside &= records.times < options.end
    if not inside.all():
        remarks.note(f"Skipped {counted(int((~inside).sum()), 'row')} before start or after end.")
    times, values = records.times[inside], records.values[inside, 0]
    shared = records.are_prices or options.transform in NEED_SERIES
    size = options.block or _TRADING_YEAR
    rows = _block_rows(len(values), size, shared, records.source)

    spacing = int(np.median(np.diff(times))) if len(times) > 1 else DAY
    max_gap = options.max_gap or max(_LONGEST_HOLIDAY, 3 * spacing)
    broken = (np.diff(times[rows]) > max_gap).any(axis=1)
    gaps = f"{broken.sum():,} with a gap over {duration_text(max_gap)}"
    if broken.all():
        raise InputError(f"{records.source} gives no block: {gaps}. Raise max_gap, or lower block.")
    first, last = (time_text(time)[:10] for time in times[rows[~broken]][[0, -1], [0, -1]])
    remarks.note(
        f"Kept {_kept(len(rows) - int(broken.sum()), size, shared)}, {first} to {last}; dropped "
        f"{f'{gaps}, and ' if broken.any() else ''}{_left_over(rows, len(values))}."
    )
    step = round(spacing / DAY) * DAY or spacing
    return values[rows[~broken]] / (options.price_scale or 1.0), step


def cut_series(values: FloatArray, source: str, options: Options, remarks: Remarks) -> FloatArray:
    """Blocks of a series that has no dates."""
    if values.size != max(values.shape):
        raise InputError(
            f"block cuts one long series, and {source} has shape {values.shape}. Set value_column."
        )
    shared, size = options.transform in NEED_SERIES, options.block or _TRADING_YEAR
    rows = _block_rows(values.size, size, shared, source)
    remarks.note(f"Kept {_kept(len(rows), size, shared)}; dropped {_left_over(rows, values.size)}.")
    return values.ravel()[rows]


def _block_rows(length: int, size: int, shared: bool, source: str) -> np.ndarray:
    """With `shared`, a block starts at its predecessor's last price, so no return is lost."""
    count = (length - shared) // size
    if count < 1:
        raise InputError(
            f"{source} is too short: a block needs {size + shared:,} rows, and there are "
            f"{length:,}. Use more data or a smaller block, and check start and end."
        )
    return np.arange(count)[:, None] * size + np.arange(size + shared)


def _kept(count: int, size: int, shared: bool) -> str:
    return f"{counted(count, 'block')} of {counted(size, 'return' if shared else 'value')}"


def _left_over(rows: np.ndarray, length: int) -> str:
    return f"{counted(length - 1 - int(rows[-1, -1]), 'row')} left over at the end"
