"""Observed runs put in the order of their times, and laid on the simulator's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.labels import Heading
from featcal.core.runs import clocks
from featcal.core.runs.batch import Batch
from featcal.core.runs.clocks import DATE, STEP, Clock, Times, TimesError, kind_of, places_on
from featcal.core.runs.gathering import timed
from featcal.core.runs.schema import Schema
from featcal.core.runs.uneven import UnevenRuns

_OTHER_PACE = 1.5  # between the usual steps of two clocks: weeks against days, but not holidays


def in_time_order(batch: Batch) -> Batch:
    """By the first clock on which the runs then agree, if they do not yet."""
    for times in () if batch.schema.clocks else batch.times.values():
        if len(times) > 1 and clocks.common_clocks({"": list(map(np.sort, times))}):
            return _sorted(batch, times)
    return batch


def in_step(batch: Batch, like: Schema, fills_gaps: bool) -> tuple[Batch, list[str]]:
    """The runs, ready to be paired with runs `like` these; and any doubt about their times.

    A time that only some runs have is NaN in the others. If it `fills_gaps`, so is one that all
    lack amid a regular series. `shared_schema` leaves out the simulator's other times.
    """
    have = {clock.kind: clock for clock in like.clocks if clock.rises}
    named = {kind_of(name) for name in like.names}
    spare = [name for name in batch.schema.names if kind_of(name) not in (None, *named)]
    if not like.names and len(batch.schema.outputs) <= len(like.outputs):
        spare, named = [], {kind_of(name) for name in batch.schema.names}
    # A time that the simulator draws is an output like any other.
    times = {k: v for k, v in batch.times.items() if k not in named - have.keys()}
    if _count_series(batch.schema, spare) != _count_series(like, ()):
        return batch, []
    times = {k: v for k, v in times.items() if k in have or any(len(set(each)) > 1 for each in v)}
    if not times:
        return batch.without(spare), []
    if DATE in have and DATE not in times:
        times |= settled_dates(times, like.clocks)
    kinds = clocks.comparable_kinds(have, times)
    usable = (k for k, v in times.items() if k in batch.stamps or _tell_the_time(v, k))
    if (kind := kinds[1] if kinds else next(usable, None)) is None:
        return batch.without(spare), [_NO_CLOCK.format(name) for name in spare[:1]]
    # A reader skips a file's time column, unless its order leaves it in doubt.
    spare += [n for n in batch.schema.names if isinstance(n, Heading) and kind_of(n) == kind]
    batch = _sorted(replace(batch, stamps=times), times[kind]).without(spare)
    own = batch.stamps[kind]
    if kinds is None:
        return batch, _doubts(like.clocks, batch.schema.clocks)
    if not like.varies:
        batch = _on_the_grid(batch, have[kinds[0]], kind, own, fills_gaps and not like.uneven)
    return batch, _doubts([have[kinds[0]]], [c for c in batch.schema.clocks if c.kind == kind])


_NO_CLOCK = (
    "The data's column {!r} is out of order and on no grid, so the rows were taken as they stand. "
    "If it tells the time, sort them by it."
)


def _count_series(schema: Schema, spare: Sequence[object]) -> int:
    names = schema.names or [None] * len(schema.outputs)
    pairs = zip(names, schema.outputs, strict=True)
    return sum(bool(shape) and not kind_of(name) and name not in spare for name, shape in pairs)


def _tell_the_time(times: Sequence[FloatArray], kind: str) -> bool:
    agree = len(times) > 1 and bool(clocks.common_clocks({"": list(map(np.sort, times))}))
    return agree or all(clocks.is_time_axis(each, kind) for each in times)


def settled_dates(times: Times, simulated: Sequence[Clock]) -> dict[str, Sequence[FloatArray]]:
    """From numbers that spell dates; or from text in which the simulator's tell day from month."""
    if "date" in times:
        runs = [
            dates for each in times["date"] if (dates := clocks.numbered_dates(each)) is not None
        ]
        return {DATE: runs} if len(runs) == len(times["date"]) else {}
    known = [time for clock in simulated if clock.kind == DATE for time in clock.times]
    readings = [times[kind] for kind in clocks.EITHER_WAY if kind in times]
    fitting = [runs for runs in readings if np.isin(np.concatenate(runs), known).all()]
    if len(fitting) > 1:
        raise TimesError(
            "The data's dates may have the day or the month first, and the simulator gives both. "
            "Read them with day_first=true or day_first=false."
        )
    return {DATE: (fitting or readings)[0]} if readings else {}


def _timed_outputs(batch: Batch, times: Sequence[FloatArray]) -> tuple[UnevenRuns, np.ndarray]:
    """The runs, and which of their outputs have a value for each time."""
    runs = UnevenRuns.of(batch.runs, len(batch.schema.outputs))
    is_as_long = np.equal(runs.lengths.T, list(map(len, times))).all(axis=1)
    return runs, is_as_long & [bool(shape) for shape in batch.schema.outputs]


def _sorted(batch: Batch, times: Sequence[FloatArray]) -> Batch:
    if all((np.diff(each) >= 0).all() for each in times):
        return timed(batch)
    orders = list(map(clocks.step_order, times))
    runs, is_timed = _timed_outputs(batch, times)
    starts = np.cumsum([0, *map(len, orders)])
    order = np.concatenate([start + each for start, each in zip(starts, orders, strict=False)])
    values = tuple(v[order] if has else v for v, has in zip(runs.values, is_timed, strict=True))
    stamps = {
        kind: [each[order] for each, order in zip(runs_times, orders, strict=True)]
        for kind, runs_times in batch.stamps.items()
    }
    runs = UnevenRuns(values, runs.lengths)
    return timed(Batch(Batch(runs, batch.schema).shaped(batch.schema), batch.schema, stamps))


def _on_the_grid(
    batch: Batch, simulated: Clock, kind: str, times: Sequence[FloatArray], fills_gaps: bool
) -> Batch:
    agree = any(clock.kind == kind for clock in batch.schema.clocks)
    if not all(map(len, times)) or (agree and len(set(map(len, times))) > 1):
        return batch  # runs that end early, whose lengths may carry information
    patterns = {each.tobytes(): Clock(kind, tuple(each.tolist())) for each in times}
    try:
        found = {key: places_on(simulated, clock) for key, clock in patterns.items()}
    except TimesError:
        if not _are_other_periods(times, simulated):
            raise
        return batch
    places = [each for key in times if (each := found[key.tobytes()]) is not None]
    if len(places) < len(times) or _are_other_periods(times, simulated):
        return batch
    grid = np.unique(np.concatenate(places))
    regular = np.arange(grid[0], grid[-1] + 1, np.gcd.reduce(np.diff(grid)) or 1)
    # A few times among many, as in a sampling design, are no series with gaps.
    grid = regular if fills_gaps and 2 * len(grid) >= len(regular) else grid
    if all(len(each) == len(grid) for each in places):
        return batch
    batch = batch.without([name for name in batch.schema.names if kind_of(name) in batch.stamps])
    runs, is_timed = _timed_outputs(batch, times)
    rows = np.repeat(np.arange(len(runs)), list(map(len, places)))
    values, lengths, outputs = list(runs.values), runs.lengths.copy(), list(batch.schema.outputs)
    for at in np.flatnonzero(is_timed):
        cells = np.full((len(runs), len(grid)), np.nan)
        cells[rows, np.searchsorted(grid, np.concatenate(places))] = values[at]
        values[at], lengths[:, at], outputs[at] = cells.ravel(), len(grid), (len(grid),)
    schema = replace(batch.schema.with_outputs(outputs, batch.schema.names), counters=())
    filled = Batch(UnevenRuns(tuple(values), lengths), schema).shaped(schema)
    return timed(Batch(filled, schema, {kind: [np.array(simulated.times)[grid]] * len(runs)}))


def _are_other_periods(times: Sequence[FloatArray], simulated: Clock) -> bool:
    """Whether each run is a stretch of its own, such as a week, as long as a simulated one."""
    if len(simulated) < 2 or any(len(each) != len(simulated) for each in times):
        return False
    pace = np.median(np.diff(times)) / np.median(np.diff(simulated.times))
    start_apart = len({each[0] for each in times}) > 1
    return start_apart and bool(1 / _OTHER_PACE < pace < _OTHER_PACE)


def _doubts(simulated: Sequence[Clock], observed: Sequence[Clock]) -> list[str]:
    """Numbers that differ, under names that leave open whether they measure the same thing."""
    dated = (DATE, clocks.SPAN, *clocks.EITHER_WAY)
    numbers = [[c for c in side if c.kind not in dated] for side in (simulated, observed)]
    if not all(numbers):
        return []
    have, want = numbers[0][0], numbers[1][0]
    only_counts = any(clock.kind == STEP and clock.counts for clock in (have, want))
    if have.times == want.times or (have.kind != want.kind and only_counts):
        return []
    by_time = clocks.comparable([have], [want]) and len(want) < len(have)
    if by_time and have.kind == want.kind:
        return []
    if not by_time and (
        len(have) != len(want)
        or clocks.count_alike(have, want)
        or np.allclose(
            have.times, want.times, rtol=0, atol=clocks.SLACK * np.ptp(have.times) / len(have)
        )
    ):
        return []
    how = "time, as if in one unit" if by_time else "position"
    return [
        f"The data's times ({want.kind}) are {want}, and the simulator's ({have.kind}) are {have}. "
        f"The steps were paired by {how}. If that is not meant, give both the same times."
    ]
