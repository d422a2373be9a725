"""LOBSTER's pairs of files: times in the message file, quotes in the order book, row by row."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from featcal.core.errors import InputError
from featcal.observed.files import DataFile, find_files
from featcal.observed.formats import open_table
from featcal.observed.options import Options
from featcal.observed.records import Records, time_order
from featcal.observed.times import date_in_name, read_times
from featcal.observed.wording import DAY, Remarks

FILE_NAME = re.compile(r"_\d{4}-\d\d-\d\d_\d+_\d+_(message|orderbook)_\d+\.", re.I)
PRICE_SCALE = 10_000.0

_ROLE = re.compile(r"(message|orderbook)(?!.*(?:message|orderbook))", re.I)
_DUMMY_PRICE = 9_999_999_999
_HALT_EVENT = 7
_HALTED, _RESUMED = -1, 1


def find_pairs(files: list[DataFile]) -> list[tuple[DataFile, DataFile]]:
    """(message, order book) pairs. Naming one file of a pair is enough."""
    by_source = {file.source: file for file in files}
    pairs = {}
    for file in files:
        role = _ROLE.search(file.name)
        if role is None:
            raise InputError(f"{file.source} has neither 'message' nor 'orderbook' in its name.")
        is_message = role[0].lower() == "message"
        other = "orderbook" if is_message else "message"
        source = _ROLE.sub(other.upper() if role[0].isupper() else other, file.source)
        if source not in by_source and not Path(source).is_file():
            raise InputError(f"{file.source} is half of a LOBSTER pair, and {source} is missing.")
        partner = by_source.get(source) or find_files(source, Remarks())[0]
        pair = (file, partner) if is_message else (partner, file)
        pairs[pair[0].source] = pair
    return list(pairs.values())


def read_pair(message: DataFile, book: DataFile, options: Options, remarks: Remarks) -> Records:
    events, levels = (open_table(file, options, remarks) for file in (message, book))
    if events.width < 6 or levels.width % 4:
        raise InputError(
            f"{message.source} has {events.width} columns and {book.source} has {levels.width}. "
            "LOBSTER writes at least 6, and 4 for each level."
        )
    if len(events) != len(levels):
        raise InputError(
            f"{message.source} has {len(events):,} rows and {book.source} has {len(levels):,}. "
            "A LOBSTER pair matches row by row, so one of them is cut short."
        )
    midnight = date_in_name(message.name)
    times = read_times(events, [0], replace(options, time_unit="s")).instants + (midnight or 0)
    order = time_order(events, 0, times, remarks)
    quotes = levels.numbers([2, 0])
    quotes = np.where((quotes > 0) & (quotes < _DUMMY_PRICE), quotes, np.nan)
    kinds, codes = events.numbers([1, 4])[order].T
    times, notices = times[order], kinds == _HALT_EVENT
    halts = _halts(times[notices], codes[notices], midnight or 0)
    return Records(message.source, times, quotes[order], dated=midnight is not None, halts=halts)


def _halts(times: np.ndarray, codes: np.ndarray, midnight: int) -> list[tuple[int, int]]:
    """From each halt until trading resumes. Quoting alone does not end a halt."""
    halts = []
    since = midnight if len(codes) and codes[0] != _HALTED else None
    for time, code in zip(times.tolist(), codes, strict=True):
        if code == _RESUMED and since is not None:
            halts.append((since, time))
            since = None
        elif code != _RESUMED and since is None:
            since = time
    return halts if since is None else [*halts, (since, midnight + DAY)]
