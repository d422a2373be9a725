"""A file that holds the output of one run."""

from dataclasses import replace
from typing import Any

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.labels import headed
from featcal.core.storage import PathLike
from featcal.observed.files import find_one_file
from featcal.observed.formats import open_data
from featcal.observed.options import ONE_RUN_OPTIONS, parse_options
from featcal.observed.stacking import runs_in
from featcal.observed.wording import Remarks


def read_run(path: PathLike, **options: Any) -> FloatArray:
    """Read a file that holds one run.

    Under a header each column is a channel, and an index column is skipped. So is a time column,
    which orders the rows. Without a header each row is a channel.
    One row or one column is a series.

    Args:
        path: The file.
        **options: Those of `read_table`, and those of `layout=files`.

    Returns:
        A scalar of shape `()`, a series `(T,)`, or channels `(C, T)`.
    """
    return np.asarray(read_headed_run(path, **options))


def read_headed_run(path: PathLike, **options: Any) -> FloatArray:
    """The same, carrying the header's names and the times."""
    settings, remarks = replace(parse_options(options, ONE_RUN_OPTIONS), layout="files"), Remarks()
    file = find_one_file(path, remarks)
    data = open_data(file, settings, remarks, ask=False)
    read = runs_in(data, file.source, settings, remarks, ask=False)
    return headed(read.runs[0, ...], read.names, 0, {k: v[0] for k, v in read.times.items()})
