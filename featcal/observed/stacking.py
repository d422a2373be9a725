"""The runs in each of several tables or arrays, joined."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from featcal.core.errors import InputError
from featcal.core.runs.missing import MissingValueError
from featcal.observed import limits
from featcal.observed.data import Observed
from featcal.observed.files import DataFile
from featcal.observed.formats import as_table, open_data
from featcal.observed.lengths import ReadRuns, channels_of, each_series, packed
from featcal.observed.long import read_long
from featcal.observed.options import Options
from featcal.observed.table import Table
from featcal.observed.tidying import NoRowsError
from featcal.observed.transforms import position
from featcal.observed.wide import read_values
from featcal.observed.wording import Remarks, counted, listed

Opened = tuple[DataFile, Table | np.ndarray]


def open_each(files: list[DataFile], options: Options, remarks: Remarks) -> Iterator[Opened]:
    """One file at a time, so that only their numbers pile up."""
    originals: dict[bytes, str] = {}
    copies = []
    for file in files:
        try:
            data = open_data(file, options, remarks)
        except NoRowsError:
            if options.layout != "files" or len(files) == 1:
                raise
            remarks.warn_once("has no values, and was read as an empty run.", file.source)
            data = np.zeros(0)
        if isinstance(data, np.ndarray) and data.dtype.names:
            data = as_table(data, file.source)
        if isinstance(data, Table) and data.unknown_code_page:
            remarks.note("not UTF-8; the numbers are safe, but names may be garbled.", file.source)
        if len(files) > 1 and data.shape and np.prod(data.shape) >= 20:
            original = originals.setdefault(remarks.digests[file.source], file.source)
            copies += [f"{file.source} equals {original}"] * (original != file.source)
        yield file, data
    if copies:
        remarks.warnings.append(
            f"Found {counted(len(copies), 'file')} with the same content as another "
            f"({copies[0]}). The guarantee assumes that no run is counted twice."
        )


def stack_files(opened: Iterable[Opened], options: Options, remarks: Remarks) -> Observed:
    """In the order of the first names that any file has, with the times and ids that all have."""
    parts: dict[str, Observed] = {}
    size, named_in, first = 0, "", None
    for file, data in opened:
        read = parts[file.source] = _runs_in(data, file.source, options, remarks)
        runs, names = read.runs, read.names
        if first is None:
            named_in, first = file.source, names
        elif names and names != first and len(names) == len(first):
            if sorted(names) != sorted(set(first)):
                raise InputError(
                    f"{file.source} has the columns {listed(names)}, and {named_in} has "
                    f"{listed(first)}."
                )
            order = [names.index(name) for name in first]
            runs = [[r[at] for at in order] for r in runs] if type(runs) is list else runs[:, order]
            parts[file.source] = replace(read, runs=runs)
        size += runs.size if isinstance(runs, np.ndarray) else int(np.prod(data.shape))
        limits.check_values(size, f"The data up to {file.source}")
    ids = _end_to_end([part.ids for part in parts.values()])
    if len(parts) > 1:
        ids.setdefault("file", [source for source, part in parts.items() for _ in part.runs])
    runs = _joined({source: part.runs for source, part in parts.items()}, len(first or ()), options)
    return Observed(
        runs, names=first, times=_end_to_end([p.times for p in parts.values()]), ids=ids
    )


def _end_to_end(parts: list[dict[str, list[Any]]]) -> dict[str, list[Any]]:
    shared = [key for key in parts[0] if all(key in part for part in parts)]
    return {key: [each for part in parts for each in part[key]] for key in shared}


def _joined(parts: dict[str, ReadRuns], n_names: int, options: Options) -> ReadRuns:
    shapes = {
        source: runs.shape[1:] for source, runs in parts.items() if not isinstance(runs, list)
    }
    if len(shapes) == len(parts) and len(set(shapes.values())) == 1:
        return np.concatenate(list(parts.values()))
    has_series = options.layout in ("long", "files") or options.unequal
    if not has_series:
        first, *others = shapes
        other = next(source for source in others if shapes[source] != shapes[first])
        raise InputError(
            f"The runs in {other} have shape {shapes[other]}, and those in {first} have "
            f"{shapes[first]}. If they are series of different lengths, set unequal=true."
        )
    runs = [(source, _channels(run, n_names)) for source, part in parts.items() for run in part]
    first, widest = max(runs, key=lambda pair: len(pair[1]))
    for source, run in runs:
        if len(run) not in (0, len(widest)):
            raise InputError(
                f"The runs in {source} have {counted(len(run), 'channel')}, and those in {first} "
                f"have {len(widest)}."
            )
    empty = [np.zeros(0)] * len(widest)
    return packed([series for _, run in runs for series in run or empty], len(widest))


def _channels(run: np.ndarray | list[np.ndarray], n_names: int) -> list[np.ndarray]:
    """None for a file without values. A file of one row has one value of each named channel."""
    if isinstance(run, np.ndarray) and run.shape in ((0,), (n_names,)) and n_names > 1:
        return list(run[:, None])
    return channels_of(run)


def _runs_in(data: Table | np.ndarray, source: str, options: Options, remarks: Remarks) -> Observed:
    if options.layout == "long":
        return read_long(as_table(data, source), options, remarks)
    if options.layout == "files" and data.shape == (0,):
        return Observed(np.zeros((1, 0)))
    if options.value_column or options.index_column or options.unequal or isinstance(data, Table):
        read = read_values(as_table(data, source), options, remarks)
    else:
        read = Observed(_as_runs(data, source, options.allow_missing))
    runs, names, times = read.runs, read.names, read.times
    if options.layout == "files":
        has_columns = names or times or options.value_column or options.index_column
        runs = (runs.T if has_columns else runs).squeeze()[None]
        if runs.ndim > 4:
            raise InputError(f"{source} has shape {data.shape}; one run has at most three axes.")
        times = times if len(read.runs) > 1 else {}
    elif options.layout == "columns":
        runs, names = np.moveaxis(runs.reshape(len(runs), *runs.shape[1:] or [1]), -1, 0), None
        times = {kind: each * len(runs) for kind, each in times.items()}
    if options.unequal:
        names, times = names if runs.ndim == 3 else None, {}
        runs = each_series(runs, lambda series: series[~np.isnan(series)])
    elif runs.shape[1:] == (1,) and options.layout == "wide":
        runs = runs[:, 0]
    return Observed(runs, names=names if len(names or ()) > 1 else None, times=times, ids=read.ids)


def _as_runs(values: np.ndarray, source: str, allow_missing: bool | None) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{source} holds values of type {values.dtype}, not real numbers.")
    if values.size == 0 or values.ndim > 4:
        raise InputError(f"{source} has shape {values.shape}, not (n,) to (n, C, H, W).")
    floats = np.atleast_1d(values.astype(np.float64, copy=False))
    if (faulty := np.isinf(floats) if allow_missing else ~np.isfinite(floats)).any():
        place = position(np.argwhere(faulty)[0])
        raise MissingValueError(f"{source}, {place}: the value is missing or not finite.")
    return floats
