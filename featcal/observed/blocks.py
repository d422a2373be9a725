"""Cutting one long series, such as daily prices, into consecutive blocks."""

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.observed.data import Observed
from featcal.observed.options import Options
from featcal.observed.records import Records
from featcal.observed.times import time_text
from featcal.observed.transforms import NEED_SERIES
from featcal.observed.wording import DAY, SECOND, Remarks, counted, duration_text

_TRADING_YEAR = 250
_LONGEST_HOLIDAY = 14 * DAY


def cut_daily(records: Records, options: Options, remarks: Remarks) -> Observed:
    if (repeats := np.diff(records.times) == 0).any():
        day = time_text(records.times[repeats.argmax()])
        raise InputError(f"{records.source}: two files hold {day}. Give each period once.")
    inside = options.includes(records.times)
    if not inside.all():
        remarks.note(f"Skipped {counted(int((~inside).sum()), 'row')} before start or after end.")
    times, values = records.times[inside], records.values[inside, 0]
    rows, each, rest = _blocks(len(values), records.are_prices, records.source, options)

    spacing = int(np.median(np.diff(times))) if len(times) > 1 else DAY
    max_gap = options.max_gap or max(_LONGEST_HOLIDAY, 3 * spacing)
    broken = (np.diff(times[rows]) > max_gap).any(axis=1)
    gaps = f"{broken.sum():,} with a gap over {duration_text(max_gap)}"
    if broken.all():
        raise InputError(f"{records.source} gives no block: {gaps}. Raise max_gap, or lower block.")
    first, last = (time_text(time)[:10] for time in times[rows[~broken]][[0, -1], [0, -1]])
    kept, dropped = counted((~broken).sum(), "block"), f"{gaps}, and " * bool(broken.any()) + rest
    remarks.note(f"Kept {kept} of {each}, {first} to {last}; dropped {dropped}.")
    return Observed(
        values[rows[~broken]] / (options.price_scale or 1.0),
        step_seconds=(round(spacing / DAY) * DAY or spacing) / SECOND,
        series="prices" if records.are_prices else None,
    )


def cut_series(values: FloatArray, source: str, options: Options, remarks: Remarks) -> FloatArray:
    """Blocks of a series that has no dates."""
    if values.size != max(values.shape):
        raise InputError(
            f"block cuts one long series, and {source} has shape {values.shape}. Set value_column."
        )
    rows, each, rest = _blocks(values.size, False, source, options)
    remarks.note(f"Kept {counted(len(rows), 'block')} of {each}; dropped {rest}.")
    return values.ravel()[rows]


def _blocks(
    length: int, are_prices: bool, source: str, options: Options
) -> tuple[np.ndarray, str, str]:
    """Each block's rows; and in words, what one holds and what is left over."""
    # A block of prices starts at its predecessor's last, so that no return is lost.
    shared, size = are_prices or options.transform in NEED_SERIES, options.block or _TRADING_YEAR
    count, rest = divmod(length - shared, size)
    if count < 1:
        raise InputError(
            f"{source} is too short: a block needs {size + shared:,} rows, and there are "
            f"{length:,}. Use more data or a smaller block, and check start and end."
        )
    rows = np.arange(count)[:, None] * size + np.arange(size + shared)
    each = counted(size, "return" if shared else "value")
    return rows, each, f"{counted(rest, 'row')} left over at the end"
