"""Opening a file by what its bytes are, whatever it is called."""

import hashlib
import io
import re
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from featcal.core.errors import FeatcalError, InputError
from featcal.core.runs.reading import is_frame
from featcal.observed import variables
from featcal.observed.cells import as_numpy
from featcal.observed.columnar import from_frame, read_parquet, read_stata
from featcal.observed.delimited import Rows, split_text
from featcal.observed.files import DataFile, check_archive
from featcal.observed.header import Expected
from featcal.observed.levels import stacked
from featcal.observed.options import Options
from featcal.observed.table import Table, TypedTable
from featcal.observed.tidying import tidy
from featcal.observed.wording import Remarks, listed, shown
from featcal.observed.workbook import read_sheet

# By their first bytes: the formats that are read, and what to do about the others.
_READERS: dict[bytes, tuple[str, Callable[[bytes, str, str | None], Any]]] = {
    rb"\x93NUMPY": ("npy", variables.read_npy),
    rb"MATLAB 5": ("mat", variables.read_mat),
    rb"\x89HDF": ("HDF5", variables.read_hdf5),
    rb"CDF[\x01\x02]": ("NetCDF", variables.read_netcdf),
    rb"RD[XAB][23]\r?\n|X\n\0\0\0": ("R", variables.read_r),
    rb"<stata_dta>|[h-s][\x01\x02]\x01\0": ("Stata", read_stata),
}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain xlsx or CSV",
    rb"PK.{28}mimetypeapplication/vnd.oasis": "an OpenDocument file. Save it as xlsx or CSV",
    rb"MATLAB 7.3": "a version 7.3 mat file. In MATLAB, save it again with the '-v7' flag",
    rb"ARROW1|FEA1": "a Feather file. Save pandas.read_feather's table as Parquet",
    rb"\$FL[23]@": "an SPSS file. Save it as CSV, from SPSS or pandas.read_spss",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*": "a SAS file. Save pandas.read_sas's table as CSV",
    rb"SQLite format|.{8}DUCK|.{4}Standard (Jet|ACE)": "a database. Export the table as CSV",
    rb"Obj\x01|ORC[\0-\x1f].*\0": "an Avro or ORC file. Save the table as Parquet",
    rb"GRIB.*\0|\x0e\x03\x13\x01|CDF\x05": "a GRIB, HDF4 or CDF-5 file. Convert it to NetCDF-4",
    rb"SIMPLE  =": "a FITS file. Save its array as npy, with astropy",
    rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0|MM\0\*": "an image. Save its pixels as npy",
    rb"RIFF.{4}WAVE|fLaC\0": "a sound file. Save its samples as npy",
    rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18": "compressed with zstd or lz4. Unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar": "a 7z, rar or tar archive. Unpack it first",
    rb"%PDF": "a PDF document. Save the table as CSV",
    rb"version https://git-lfs": "a Git LFS pointer. Run 'git lfs pull' to fetch the data",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded since it can run code. Save npy or CSV",
}


def open_data(
    file: DataFile,
    options: Options,
    remarks: Remarks,
    known_names: Collection[str] = (),
    words: bool = False,
) -> Table | np.ndarray:
    """The last two are as in `Expected`."""
    data: Any = file.frame if file.frame is not None else _parse(file, options, remarks)
    data = from_frame(data, file.source, options) if is_frame(data) else data
    if isinstance(data, Rows):
        expected = Expected([*known_names, *options.column_names()], words, remarks.ask)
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


def _parse(file: DataFile, options: Options, remarks: Remarks) -> Any:
    """Rows of text, a table, an array or a DataFrame."""
    content, source = file.read(), file.source
    remarks.digests[source] = hashlib.sha1(content).digest()
    for mark, what in _REFUSED.items():
        if re.match(mark, content[:512], re.DOTALL):
            raise InputError(f"{source} is {what}.")
    for mark, (kind, read) in _READERS.items():
        if re.match(mark, content) or (kind == "mat" and file.name.lower().endswith(".mat")):
            with _parsing(source, kind):
                return read(content, source, options.variable)
    if content.startswith(b"PAR1") and b"\0" in content:
        with _parsing(source, "Parquet"):
            return read_parquet(content, source, options)
    if not content.startswith(b"PK\x03\x04"):
        return split_text(content, source, options)
    with _parsing(source, "xlsx or npz"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(archive, len(content), source)
        if all(name.endswith(".npy") for name in archive.namelist()):
            return variables.read_npz(archive, source, options.variable)
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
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
        raise InputError(
            f"{source} cannot be read as {kind}, and may be damaged: {error}"
        ) from error
