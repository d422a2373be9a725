"""Opening a file by what its bytes are, whatever it is called."""

import io
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from featcal.core.errors import FeatcalError, InputError
from featcal.observed import arrays
from featcal.observed.cells import as_numpy
from featcal.observed.columnar import from_frame, read_parquet
from featcal.observed.delimited import Rows, split_text
from featcal.observed.files import DataFile, check_archive
from featcal.observed.header import Expected
from featcal.observed.levels import stacked
from featcal.observed.options import Options
from featcal.observed.table import Table, TypedTable
from featcal.observed.tidying import tidy
from featcal.observed.wording import Remarks, listed, shown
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
    file: DataFile,
    options: Options,
    remarks: Remarks,
    *,
    ask: bool = True,
    known_names: Collection[str] = (),
    words: bool = False,
) -> Table | np.ndarray:
    """The keywords are those of `Expected`."""
    expected = Expected([*known_names, *options.column_names()], words, ask)
    data = _parse(file.read(), file, options, remarks)
    if isinstance(data, Rows):
        data = tidy(data, options, remarks, expected)
    if isinstance(data, Table):
        data = stacked(data)
    for name, value in (options.where or {}).items():
        data = _rows_where(as_table(data, file.source), name, value, remarks)
    return data


def _rows_where(table: Table, name: str, value: str, remarks: Remarks) -> Table:
    column = table.locate(name, "where")
    cells = table.texts(column)
    keep = as_numpy(pc.equal(pc.utf8_lower(cells), value.lower()))
    with suppress(ValueError):  # 10 is 10.0 too, and a sum of steps may be 0.30000000000000004
        keep = keep | np.isclose(table.floats([column])[:, 0], float(value), rtol=1e-12, atol=0)
    if not keep.any():
        raise InputError(
            f"{table.source} has no row where {table.label(column)} is {shown(value)}. It has "
            f"{listed(cells.unique()[:20].to_pylist())}."
        )
    remarks.note(f"read only the rows where {table.label(column)} is {shown(value)}.", table.source)
    return table.only(keep)


def _parse(
    content: bytes, file: DataFile, options: Options, remarks: Remarks
) -> Rows | Table | np.ndarray:
    source = file.source
    if file.frame is not None:
        return from_frame(file.frame, source, options)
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
            return read_parquet(content, source, options)
    if not content.startswith(b"PK\x03\x04"):
        return split_text(content, source, options)
    with _parsing(source, "xlsx or npz"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(archive, len(content), source)
        if all(name.endswith(".npy") for name in archive.namelist()):
            return arrays.read_npz(archive, source, options.variable)
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                f"{source} is an archive, but no xlsx or npz file. Unpack it, or save it as xlsx."
            )
        return read_sheet(content, source, options, remarks)


def open_table(file: DataFile, options: Options, remarks: Remarks) -> Table:
    return as_table(open_data(file, options, remarks), file.source)


def as_table(data: Table | np.ndarray, source: str) -> Table:
    """An array as a table with numbered columns, or with its fields' names."""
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
