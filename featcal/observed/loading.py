"""From a path and options to observed runs."""

from __future__ import annotations

import logging
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError, warn
from featcal.core.runs import gather
from featcal.core.runs.missing import sentinel_warning
from featcal.observed import lobster
from featcal.observed.blocks import cut_daily, cut_series
from featcal.observed.data import LoadedRuns, Observed, Series
from featcal.observed.dependence import dependence_warning
from featcal.observed.files import DataFile, Paths, find_files, find_one_file
from featcal.observed.formats import as_table
from featcal.observed.layouts import settle_layout
from featcal.observed.lengths import ReadRuns, channels_of, describe, each_series
from featcal.observed.options import Options, parse_options
from featcal.observed.records import Records, join_records, read_records
from featcal.observed.stacking import open_each, stack_files
from featcal.observed.ticks import find_tick
from featcal.observed.transforms import NEED_SERIES, apply_transform
from featcal.observed.windows import cut_windows
from featcal.observed.wording import SECOND, Remarks, counted

logger = logging.getLogger("featcal.observed")

_SERIES_AFTER: dict[str, Series] = {"log_returns": "log_returns", "ticks": "ticks"}


def read_observed(path: Paths, **options: Any) -> LoadedRuns:
    """Read observed runs from files.

    It reads CSV and TSV (compressed too), xlsx, Parquet, npy, npz and mat, with one run a row or in
    long form, and cuts quotes, bars, daily prices and LOBSTER pairs into runs. Notes go to the
    logger "featcal.observed", and warnings are issued as `FeatcalWarning`.

    Args:
        path: A file, a folder, a glob, a list of them, or a DataFrame.
        **options: The `observed.*` keys, which the manual lists with the formats. The commonest are
            `transform`, `layout`, `step`, `window`, `hours`, `max_gap` and `block`.

    Returns:
        An array `(N,)`, `(N, T)` or `(N, C, T)`; or a list, if the runs differ in length.

    Raises:
        InputError: If the data cannot be read, or an option does not apply to their layout.

    Examples:
        >>> import pandas as pd
        >>> import featcal
        >>> table = pd.DataFrame({"run": list("aabb"), "time": [1, 2, 1, 2], "y": [3, 5, 4, 8]})
        >>> featcal.read_observed(table).tolist()
        [[3.0, 5.0], [4.0, 8.0]]
        >>> featcal.read_observed(table, transform="differences").tolist()
        [[2.0], [4.0]]
    """
    observed = load_observed(path, **options)
    for note in observed.notes:
        logger.info(note)
    for warning in observed.warnings:
        warn(warning)
    return observed.runs


def load_observed(path: Paths, **options: Any) -> Observed:
    """Like `read_observed`, but return the notes and warnings with the runs.

    Args:
        path: A file, a folder, a glob, a list of them, or a DataFrame.
        **options: As in `read_observed`.

    Returns:
        The runs and what is known of them, which any method takes as `observed`.
    """
    return load(path, options)


def load(path: Paths, options: dict[str, Any], one_file: bool = False) -> Observed:
    """`one_file` holds one run, in which nothing is asked about."""
    settings, remarks = parse_options(options), Remarks()
    files = [find_one_file(path, remarks)] if one_file else find_files(path, remarks)
    read = _read(files, settings, remarks, ask=not one_file)
    if settings.every or settings.max_runs:
        total, read = len(read.runs), _some(read, slice(0, settings.runs_needed, settings.every))
        remarks.note(
            f"Used {len(read.runs):,} of {counted(total, 'run')}, as every and max_runs say."
        )
    runs, code = read.runs, settings.missing_value
    if code is not None:
        without_code = lambda values: np.where(np.isclose(values, code, 1e-6, 0), np.nan, values)  # noqa: E731
        runs = each_series(runs, without_code) if isinstance(runs, list) else without_code(runs)
    sentinel = None if read.series else sentinel_warning(gather(runs).runs)
    if settings.transform not in (None, "none"):
        runs, tick = _transformed(runs, settings, read.tick_size, remarks)
        axes = 2 if isinstance(runs[0], list) else np.ndim(runs[0])
        series = _SERIES_AFTER.get(str(settings.transform)) if axes == 1 else None
        times = {} if settings.transform in NEED_SERIES else read.times
        read = replace(
            read,
            series=series,
            names=read.names if axes == 2 else None,
            tick_size=tick,
            times=times,
        )
    if isinstance(runs, np.ndarray):
        runs = np.require(runs, np.float64, ["C_CONTIGUOUS", "WRITEABLE"])
    remarks.note(f"Read {describe(runs)}.")
    remarks.warnings += filter(None, [sentinel, dependence_warning(runs)])
    return replace(read, runs=runs, notes=remarks.notes, warnings=remarks.warnings)


def _some(read: Observed, rows: slice) -> Observed:
    runs = read.runs[rows]
    return replace(
        read,
        runs=each_series(runs, np.asarray) if isinstance(runs, list) else runs,  # may now be even
        starts=None if read.starts is None else read.starts[rows],
        days=None if read.days is None else read.days[rows],
        times={kind: each[rows] for kind, each in read.times.items()},
        ids={name: each[rows] for name, each in read.ids.items()},
    )


def _transformed(
    runs: ReadRuns, options: Options, tick: float | None, remarks: Remarks
) -> tuple[ReadRuns, float | None]:
    name = options.transform
    if isinstance(runs, np.ndarray):
        if name == "ticks" and runs.ndim > 1:
            tick = options.tick_size or tick or find_tick(runs)
            remarks.note(f"Counted price changes in ticks of {tick:g}.")
        return apply_transform(runs, name, tick), tick
    if name == "ticks":
        values = np.concatenate([series for run in runs for series in channels_of(run)])
        _, tick = _transformed(values[None], options, tick, remarks)

    def change(series: FloatArray) -> FloatArray:
        has_changes = len(series) > (name in NEED_SERIES)
        return apply_transform(series[None], name, tick)[0] if has_changes else series[:0]

    return each_series(runs, change), tick


def _read(files: list[DataFile], options: Options, remarks: Remarks, ask: bool) -> Observed:
    is_unset = options.layout in (None, "auto")
    if options.layout == "lobster" or (is_unset and lobster.FILE_NAME.search(files[0].name)):
        options.check_fit("lobster", files[0].source)
        options = replace(options, price_scale=options.price_scale or lobster.PRICE_SCALE)
        pairs = lobster.find_pairs(files)
        books = [lobster.read_pair(*pair, options, remarks) for pair in pairs]
        return _cut(books, options, remarks)

    opened = open_each(files, options, remarks, ask)
    first = next(opened)
    options = settle_layout(first[1], first[0].name, options, remarks)
    layout = str(options.layout)
    options.check_fit(layout, first[0].source)
    everything = chain([first], opened)
    if layout in ("quotes", "bars", "daily"):
        parts = [
            read_records(as_table(data, file.source), file.name, layout, options, remarks)
            for file, data in everything
        ]
        return _cut(parts, options, remarks)

    read = stack_files(everything, options, remarks, ask)
    runs = read.runs
    if options.block:
        read = Observed(cut_series(read.array("block"), files[0].source, options, remarks))
    elif (
        is_unset and isinstance(runs, np.ndarray) and runs.ndim == 1 and 1 < len(files) < len(runs)
    ):
        raise InputError(
            f"{files[0].source} and the other files each hold one column. Set layout=files if "
            "each file is one run, or layout=wide if each value is."
        )
    return replace(read, step_seconds=options.step and options.step / SECOND)


def _cut(parts: list[Records], options: Options, remarks: Remarks) -> Observed:
    records = join_records(parts, options)
    if options.layout == "daily":
        runs, step = cut_daily(records, options, remarks)
        series: Series | None = "prices" if records.are_prices else None
        return Observed(runs, step_seconds=step / SECOND, series=series)
    windows = cut_windows(records, options, remarks)
    return Observed(
        windows.prices,
        step_seconds=windows.step / SECOND,
        series="quotes" if windows.prices.ndim == 3 else "prices",
        starts=windows.starts.astype("datetime64[ns]"),
        days=windows.days.astype("datetime64[ns]").astype("datetime64[D]"),
        tick_size=windows.tick,
    )
