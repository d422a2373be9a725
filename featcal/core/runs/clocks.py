"""The times of a run's steps, and where a simulator has the times that were observed."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.labels import LabelError, name_key

# Kinds of clock. Dates and spans are in seconds; any other kind is named after its column.
DATE, SPAN, STEP, TIME, UNNAMED = "dates", "spans", "step", "time", "unnamed"
# Dates such as 01/02/2024, read in both ways.
EITHER_WAY = ("dates, day first", "dates, month first")
# For each kind of clock, each run's times.
Times = Mapping[str, Sequence[FloatArray]]

_COUNTS = ("step", "timestep", "tick", "period", "iteration", "generation", "round", "index")
_UNITS = ("timestamp", "datetime", "date", "minute", "hour", "day", "week", "month", "year")
_CYCLES = ("minute", "hour", "day", "week", "month")
_KINDS = dict.fromkeys(_COUNTS, STEP) | {"t": TIME, "time": TIME} | {u: u for u in _UNITS}
_TIME_IN_A_UNIT = re.compile(r"time([mun]?s|sec(ond)?s?|min(ute)?s?|h(rs?|ours?)?|d(ays?)?)")
_CLEAR_DATE = re.compile(r"\d{4}-\d\d(-\d\d|$)|[A-Z][a-z]{2,8}[- ]\d{4}$|\d{4}-?Q[1-4]$")
SLACK = 0.05  # of the simulator's step: times are often rounded for print
_MOST_SHOWN = 4
_EPOCH, _SECOND, _DAY = np.datetime64(0, "s"), np.timedelta64(1, "s"), 86_400
EXCEL_EPOCH_DAYS = 25_569
_EXCEL_DAYS = (10_000, 80_000)  # 1927 to 2119


class TimesError(LabelError):
    """The data were observed at a time that the simulator does not give."""


class RepeatedTimeError(TimesError):
    """What was taken for one run has a time twice, and may be several."""


@dataclass(frozen=True)
class Clock:
    """The `times` of the longest run. Every other run has the first of them."""

    kind: str
    times: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.times)

    @property
    def rises(self) -> bool:
        return bool((np.diff(self.times) > 0).all())

    @property
    def counts(self) -> bool:
        return self.kind not in (DATE, SPAN) and bool((np.diff(self.times) == 1).all())

    def at(self, places: Iterable[int]) -> "Clock":
        return Clock(self.kind, tuple(self.times[at] for at in places))

    def text(self, time: float) -> str:
        if self.kind == DATE:
            stamp = np.datetime64(round(time * 1000), "ms")
            return str(np.datetime_as_string(stamp, unit="auto")).replace("T", " ")
        return f"{time:.10g}" + " s" * (self.kind == SPAN)

    def __str__(self) -> str:
        shown = list(map(self.text, self.times[:_MOST_SHOWN]))
        if len(self) > _MOST_SHOWN:
            shown[-1:] = ["...", f"{self.text(self.times[-1])} ({len(self):,} in all)"]
        return ", ".join(shown)


def is_clock(name: Any) -> bool:
    return isinstance(name, str) and name_key(name) in _KINDS


def kind_of(name: Any) -> str | None:
    """Of the clock that a column of numbers by this name would be."""
    key = name_key(name) if isinstance(name, str) else ""
    return _KINDS.get(key) or (key if _TIME_IN_A_UNIT.fullmatch(key) else None)


def as_times(values: Any, name: Any = None) -> dict[str, FloatArray]:
    """A column or an index under its kind of clock; empty if it tells no time."""
    dtype = getattr(values, "dtype", None)
    kind: str | None
    if isinstance(dtype, np.dtype) and dtype.kind == "M":
        kind, times = DATE, (np.asarray(values) - _EPOCH) / _SECOND
    elif getattr(dtype, "kind", "O") in "iuf":
        if (kind := kind_of(name)) is None and (name is not None or values.dtype.kind != "f"):
            return {}
        times = np.asarray(values, dtype=float)
        kind = kind or (UNNAMED if (np.diff(times) > 0).all() else None)
        kind = None if wraps(times, kind) else kind
    else:
        kind, times = _in_seconds(values)
    return {kind: times} if kind and len(times) and np.isfinite(times).all() else {}


def _in_seconds(values: Any) -> tuple[str | None, FloatArray]:
    """Of dates or spans: numpy's, pandas' or Python's, or text that has only one reading."""
    first = next(iter(values), None)
    is_text = isinstance(first, str) and _CLEAR_DATE.match(first)
    is_span = isinstance(first, np.timedelta64) or hasattr(first, "total_seconds")
    if not (is_text or is_span or isinstance(first, np.datetime64) or hasattr(first, "year")):
        return None, np.empty(0)
    import pandas as pd

    try:
        if is_span:
            return SPAN, np.asarray(pd.TimedeltaIndex(values).total_seconds())
        if isinstance(first, pd.Period):
            values = pd.PeriodIndex(values).to_timestamp()
        dates = pd.DatetimeIndex(values)
    except (TypeError, ValueError):
        return None, np.empty(0)
    if dates.tz is not None:  # a day is the day that was written, and an instant is in UTC
        dates = dates.tz_localize(None) if dates.is_normalized else dates.tz_convert(None)
    return DATE, (dates.to_numpy() - _EPOCH) / _SECOND


def serial_dates(numbers: FloatArray) -> FloatArray | None:
    """From a spreadsheet's day numbers; None if they cannot be such."""
    are_days = ((_EXCEL_DAYS[0] <= numbers) & (numbers <= _EXCEL_DAYS[1])).all()
    return np.round((numbers - EXCEL_EPOCH_DAYS) * _DAY) if are_days else None


def numbered_dates(numbers: FloatArray) -> FloatArray | None:
    """From those, or from numbers such as 20240131."""
    if (dates := serial_dates(numbers)) is not None:
        return dates
    texts = [re.sub(r"^(\d{4})(\d\d)(\d\d)\.0$", r"\1-\2-\3", str(n)) for n in numbers.tolist()]
    return as_times(texts).get(DATE)


def calendar_dates(year: FloatArray, month: FloatArray, day: Any = 1) -> FloatArray | None:
    """From a column for each part; None unless they tell the steps apart."""
    if not (np.isin(month, range(1, 13)) & np.isin(day, range(1, 32)) & (np.abs(year) < 1e4)).all():
        return None
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(float) + day - 1
    return days * _DAY if len(np.unique(days)) == len(days) else None


def wraps(times: FloatArray, kind: str | None) -> bool:
    """Whether they start again once, as the weeks of a winter do, and so are in order already."""
    falls = np.diff(times)[np.diff(times) < 0] if kind in _CYCLES else times[:0]
    return len(falls) == 1 and falls[0] < -1 and times[-1] < times[0]


def step_order(times: FloatArray) -> np.ndarray:
    """Steps of one time keep their sequence, or reverse it if the newest come first."""
    if (np.diff(times) <= 0).all() and len(times) and times[0] > times[-1]:
        return np.arange(len(times))[::-1]
    return times.argsort(kind="stable")


def is_time_axis(times: FloatArray, kind: str) -> bool:
    """Whether numbers go one way, or fill most of a grid, as measured durations do not."""
    if kind in (DATE, SPAN, *EITHER_WAY, "date"):
        return True
    steps, gaps = np.diff(times), np.diff(np.sort(times))
    falls = (steps <= 0).all() if kind in (*_CYCLES, "year") else (steps < 0).all()
    if (steps >= 0).all() or (len(times) > 2 and falls):
        return True
    if len(times) < 4 or not (gaps > 0).all() or wraps(times, kind) or wraps(times[::-1], kind):
        return False
    counts = gaps / gaps.min()
    return bool(counts.mean() <= 2 and np.allclose(counts, counts.round(), atol=SLACK))


def common_clocks(times: Times) -> tuple[Clock, ...]:
    """Those on which all runs agree, as far as each goes."""
    clocks = []
    for kind, runs in times.items():
        longest = max(runs, key=len)
        if len(longest) and all(np.array_equal(run, longest[: len(run)]) for run in runs):
            clocks.append(Clock(kind, tuple(longest.tolist())))
    return tuple(clocks)


def comparable_kinds(simulated: Iterable[str], observed: Iterable[str]) -> tuple[str, str] | None:
    """The same kind on both sides; or else numbers of which one side does not say the unit."""
    pairs = [(one, other) for other in observed for one in simulated]
    vague = [
        pair
        for pair in pairs
        if not {DATE, SPAN} & set(pair) and (UNNAMED in pair or (TIME in pair and STEP not in pair))
    ]
    return next((pair for pair in pairs if pair[0] == pair[1]), next(iter(vague), None))


def comparable(simulated: Sequence[Clock], observed: Sequence[Clock]) -> tuple[Clock, Clock] | None:
    have = {clock.kind: clock for clock in simulated if clock.rises}
    want = {clock.kind: clock for clock in observed}
    kinds = comparable_kinds(have, want)
    return None if kinds is None else (have[kinds[0]], want[kinds[1]])


def places_on(simulated: Clock, observed: Clock) -> np.ndarray | None:
    """The simulator's step for each observed time, or None if the steps pair by position."""
    have, want = np.array(simulated.times), np.array(observed.times)
    places = np.rint(np.interp(want, have, np.arange(len(have)))).astype(int)
    gaps = np.diff(have) if len(have) > 1 else np.zeros(1)
    nearest_gap = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))[places]
    is_lacking = np.abs(have[places] - want) > SLACK * nearest_gap
    repeats = np.flatnonzero(np.diff(np.sort(places)) == 0)
    if not is_lacking.any() and not len(repeats):
        return places
    if len(have) == len(want) and _only_counts(simulated, observed):
        return None
    if is_lacking.any():
        problem = f"have the time {observed.text(want[is_lacking][0])}, and the simulator does not"
        advice = "Make the simulator give every observed time"
    else:
        problem = (
            f"have the time {simulated.text(have[np.sort(places)[repeats[0]]])} twice in a run"
        )
        advice = "Give each time once, or name the runs in a column `run`"
    raise (TimesError if is_lacking.any() else RepeatedTimeError)(
        f"Steps are paired by time. The data {problem}: the data's times are {observed}, and the "
        f"simulator's are {simulated}. {advice}; or leave the times out of one side, to pair by "
        "position."
    )


def count_alike(one: Clock, other: Clock) -> bool:
    """Whether both only number the steps, from 0 or from 1."""
    return one.counts and other.counts and {one.times[0], other.times[0]} <= {0, 1}


def _only_counts(simulated: Clock, observed: Clock) -> bool:
    """Whether the times were never meant to meet, as steps after a burn-in and from 0 are not."""
    is_apart = simulated.kind == STEP and set(simulated.times).isdisjoint(observed.times)
    is_burnt_in = is_apart and simulated.counts and observed.counts
    return count_alike(simulated, observed) or is_burnt_in or simulated.kind != observed.kind
