"""Opening a file by what its bytes are, whatever it is called."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from featcal.core.errors import FeatcalError, InputError
from featcal.observed import arrays, limits
from featcal.observed.delimited import split_text
from featcal.observed.files import DataFile, check_archive
from featcal.observed.options import Options
from featcal.observed.table import Table, TypedTable
from featcal.observed.tidying import tidy
from featcal.observed.wording import Remarks
from featcal.observed.workbook import read_sheet

_PICKLE = "a pickle, which is never loaded since it can run code. Save it as npy or CSV"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain xlsx or CSV",
    b"MATLAB 7.3": "a version 7.3 mat file. In MATLAB, save it again with the '-v7' flag",
    b"\x89HDF": "an HDF5 file. Save it as npy, Parquet or CSV",
    b"ARROW1": "a Feather file. Save it as Parquet or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it first",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first",
    b"%PDF": "a PDF document. Save the table as CSV",
    b"version https://git-lfs": "a Git LFS pointer. Run 'git lfs pull' to fetch the data",
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}


def open_data(
    content: bytes, file: DataFile, options: Options, remarks: Remarks, *, ask: bool = True
) -> Table | np.ndarray:
    source = file.source
    for mark, what in _REFUSED.items():
        if content.startswith(mark):
            raise InputError(f"{source} is {what}.")
    if content[257:262] == b"ustar":
        raise InputError(f"{source} is a tar archive. Unpack it first.")
    if content.startswith(b"\x93NUMPY"):
        with _parsing(source, "npy"):
            return arrays.read_npy(io.BytesIO(content), source)
    if content.startswith(b"MATLAB 5") or file.name.lower().endswith(".mat"):
        with _parsing(source, "mat"):
            return arrays.read_mat(content, source, options.variable)
    if content.startswith(b"PAR1") and b"\0" in content:
        with _parsing(source, "Parquet"):
            return _read_parquet(content, source, options)
    if not content.startswith(b"PK\x03\x04"):
        return tidy(split_text(content, source, options), options, remarks, ask=ask)
    with _parsing(source, "xlsx or npz"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(archive, len(content), source)
        if all(name.endswith(".npy") for name in archive.namelist()):
            return arrays.read_npz(archive, source, options.variable)
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                f"{source} is an archive, but no xlsx or npz file. Unpack it, or save it as xlsx."
            )
        rows = read_sheet(content, source, options, remarks)
    return tidy(rows, options, remarks, ask=ask)


def open_table(file: DataFile, options: Options, remarks: Remarks) -> Table:
    return as_table(open_data(file.read(), file, options, remarks), file.source)


def as_table(data: Table | np.ndarray, source: str) -> Table:
    """An array as a table with numbered columns, or with its fields' names."""
    import pyarrow as pa

    if isinstance(data, Table):
        return data
    names = list(data.dtype.names or []) or None
    if data.ndim not in ((1,) if names else (1, 2)):
        raise InputError(f"{source} holds an array of shape {data.shape}, not a table.")
    columns = [data[name] for name in names] if names else list(data.reshape(len(data), -1).T)
    typed = pa.table({str(index): column for index, column in enumerate(columns)})
    return TypedTable(source, names, len(columns), np.arange(len(data)) + 1, typed, decimal=".")


@contextmanager
def _parsing(source: str, kind: str) -> Iterator[None]:
    """The libraries raise errors of many types on a damaged file."""
    try:
        yield
    except FeatcalError:
        raise
    except Exception as error:
        raise InputError(f"{source} is damaged, or is not a {kind} file: {error}") from error


def _read_parquet(content: bytes, source: str, options: Options) -> Table | np.ndarray:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content))
    groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
    count = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
    limits.check_values(count, source)
    limits.check_unpacked_size(sum(group.total_byte_size for group in groups), len(content), source)
    columns = file.read(use_threads=False)
    if not count:
        raise InputError(f"{source} holds no data.")
    nested = [column for column in columns.columns if hasattr(column.type, "value_field")]
    if len(nested) == 1 and not options.value_column:
        lists = nested[0].combine_chunks()
        lengths = lists.value_lengths().fill_null(0).to_numpy()
        if (lengths != lengths[0]).any():
            row = int((lengths != lengths[0]).argmax())
            raise InputError(
                f"{source}, row {row + 1} has {lengths[row]} values, and row 1 has {lengths[0]}."
            )
        return lists.flatten().to_numpy(zero_copy_only=False).reshape(len(lists), -1)
    lines = np.arange(len(columns)) + 1
    names = columns.column_names
    return TypedTable(source, names, len(names), lines, columns, decimal=options.decimal or ".")
