"""From a path and options to observed runs."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError
from featcal.core.runs import gather
from featcal.core.runs.missing import sentinel_warning
from featcal.core.storage import PathLike
from featcal.observed import lobster
from featcal.observed.blocks import cut_daily, cut_series
from featcal.observed.data import LoadedRuns, Observed, Series
from featcal.observed.dependence import dependence_warning
from featcal.observed.files import DataFile, Paths, find_files, find_one_file
from featcal.observed.formats import as_table
from featcal.observed.layouts import settle_layout
from featcal.observed.lengths import ReadRuns, channels_of, describe, each_series, without_code
from featcal.observed.options import ONE_RUN_OPTIONS, Options, parse_options
from featcal.observed.records import join_records, read_records
from featcal.observed.stacking import open_each, stack_files
from featcal.observed.ticks import find_tick
from featcal.observed.transforms import NEED_SERIES, apply_transform
from featcal.observed.windows import cut_windows
from featcal.observed.wording import SECOND, Remarks, counted, tell

_SERIES_AFTER: dict[str, Series] = {"log_returns": "log_returns", "ticks": "ticks"}


def read_observed(path: Paths, **options: Any) -> LoadedRuns:
    """Read observed runs from files.

    It reads text, workbooks and the usual binary formats, with one run a row or in long form, and
    cuts quotes, bars, daily prices and LOBSTER pairs into runs. Notes go to the logger
    "featcal.observed", and warnings are issued as `FeatcalWarning`.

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
    tell(observed.notes, observed.warnings)
    return observed.runs


def load_observed(path: Paths, **options: Any) -> Observed:
    """Like `read_observed`, but return the notes and warnings with the runs.

    Args:
        path: A file, a folder, a glob, a list of them, or a DataFrame.
        **options: As in `read_observed`.

    Returns:
        The runs and what is known of them, which any method takes as `observed`.
    """
    settings, remarks = parse_options(options), Remarks()
    read = _read(find_files(path, remarks), settings, remarks)
    if settings.every or settings.max_runs:
        total = counted(len(read.runs), "run")
        read = _some(read, slice(0, settings.runs_needed, settings.every))
        remarks.note(f"Used {len(read.runs):,} of {total}, as every and max_runs say.")
    runs = read.runs
    sentinel = None if read.series else sentinel_warning(gather(runs).runs)
    if settings.transform not in (None, "none"):
        runs, tick = _transformed(runs, settings, read.tick_size, remarks)
        axes = 2 if isinstance(runs[0], list) else np.ndim(runs[0])
        series = _SERIES_AFTER.get(str(settings.transform)) if axes == 1 else None
        names = read.names if axes == 2 else None
        times = {} if settings.transform in NEED_SERIES else read.times
        read = replace(read, series=series, names=names, tick_size=tick, times=times)
    if isinstance(runs, np.ndarray):
        runs = np.require(runs, np.float64, ["C_CONTIGUOUS", "WRITEABLE"])
    remarks.note(f"Read {describe(runs)}.")
    remarks.warnings += filter(None, [sentinel, dependence_warning(runs)])
    return replace(read, runs=runs, notes=remarks.notes, warnings=remarks.warnings)


def read_run(path: PathLike, **options: Any) -> FloatArray:
    """Read a file that holds one run.

    Under a header each column is a channel, but for an index, and a time that orders the rows.
    Without a header each row is a channel. One row or one column is a series.

    Args:
        path: The file.
        **options: Those of `read_observed` that apply to `layout="files"`.

    Returns:
        A scalar of shape `()`, a series `(T,)`, or channels `(C, T)`.
    """
    return load_run(path, **options).runs[0, ...]


def load_run(path: Paths, **options: Any) -> Observed:
    """The same as a batch of one. A program may have made it, so nothing is asked."""
    settings, remarks = parse_options(options, ONE_RUN_OPTIONS), Remarks(ask=False)
    read = _read([find_one_file(path, remarks)], replace(settings, layout="files"), remarks)
    return replace(read, notes=remarks.notes, warnings=remarks.warnings)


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
    name, is_array = options.transform, isinstance(runs, np.ndarray)
    if name == "ticks" and not np.isscalar(runs[0]):
        prices = (
            runs if is_array else np.hstack([s for run in runs for s in channels_of(run)])[None]
        )
        tick = options.tick_size or tick or find_tick(np.asarray(prices))
        remarks.note(f"Counted price changes in ticks of {tick:g}.")
    if is_array:
        return apply_transform(runs, name, tick), tick

    def change(series: FloatArray) -> FloatArray:
        has_changes = len(series) > (name in NEED_SERIES)
        return apply_transform(series[None], name, tick)[0] if has_changes else series[:0]

    return each_series(runs, change), tick


def _read(files: list[DataFile], options: Options, remarks: Remarks) -> Observed:
    is_unset = options.layout in (None, "auto")
    if options.layout == "lobster" or (is_unset and lobster.FILE_NAME.search(files[0].name)):
        options.check_fit("lobster", files[0].source)
        options = replace(options, price_scale=options.price_scale or lobster.PRICE_SCALE)
        pairs = lobster.find_pairs(files)
        books = [lobster.read_pair(*pair, options, remarks) for pair in pairs]
        return cut_windows(join_records(books, options), options, remarks)

    opened = open_each(files, options, remarks)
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
        cut = cut_daily if layout == "daily" else cut_windows
        return cut(join_records(parts, options), options, remarks)

    read = stack_files(everything, options, remarks)
    if (code := options.missing_value) is not None:
        read = replace(read, runs=without_code(read.runs, code))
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
