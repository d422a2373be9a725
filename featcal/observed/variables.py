"""Files of named variables: npz, mat, HDF5, NetCDF and R's. Nothing is unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Mapping
from functools import partial
from typing import IO, Any

import numpy as np

from featcal.core.errors import InputError, import_extra, unknown_name
from featcal.core.runs.foreign import has_dims, time_dim
from featcal.observed import limits

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def read_npy(content: bytes, source: str, variable: str | None) -> np.ndarray:
    shape, dtype = _npy_header(io.BytesIO(content))
    if dtype.hasobject:
        raise InputError(
            f"{source} holds Python objects, which are never unpickled since that can run code. "
            "Save an array of numbers, with runs of equal length."
        )
    limits.check_values(math.prod(shape) * max(dtype.itemsize / 8, 1), source)
    return np.load(io.BytesIO(content), allow_pickle=False)


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    is_first = formats.read_magic(stream) == (1, 0)
    read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    return read(stream)[::2]


def read_npz(archive: zipfile.ZipFile, source: str, variable: str | None) -> np.ndarray:
    shapes = {name[:-4]: _npy_header(archive.open(name))[0] for name in archive.namelist()}
    return read_npy(archive.read(f"{_choose(shapes, variable, source)}.npy"), source, None)


def read_mat(content: bytes, source: str, variable: str | None) -> np.ndarray:
    import scipy.io

    listing = scipy.io.whosmat(io.BytesIO(content))
    shapes = {name: shape for name, shape, kind in listing if kind.startswith(_MATLAB_NUMBERS)}
    name = _choose(shapes, variable, source)
    values = scipy.io.loadmat(io.BytesIO(content), variable_names=[name])[name]
    # MATLAB has no 1-D arrays.
    return values.ravel() if values.ndim == 2 and 1 in values.shape else values


def read_hdf5(content: bytes, source: str, variable: str | None) -> Any:
    if b"DIMENSION_SCALE" in content:
        return read_netcdf(content, source, variable)
    items: dict[str, Any] = {}
    with import_extra("h5py", "formats").File(io.BytesIO(content)) as file:
        file.visititems(items.__setitem__)
        if any("pandas_type" in item.attrs for item in items.values()):
            raise InputError(f"{source} is a pandas store, which holds pickles. Use to_parquet.")
        shapes = {n: item.shape for n, item in items.items() if getattr(item, "shape", None)}
        return items[_choose(shapes, variable, source)][()]


def read_netcdf(content: bytes, source: str, variable: str | None) -> Any:
    """A table if the variables share one axis, or two of which one is time; or else an array."""
    with import_extra("xarray", "formats").open_dataset(io.BytesIO(content)) as data:
        shapes = {name: each.shape for name, each in data.items() if each.dtype.kind in "biuf"}
        largest = max(shapes, key=lambda name: math.prod(shapes[name]), default=None)
        main = data[_choose(shapes, variable or largest, source)]
        time = time_dim(main)
        alike = {
            n: shapes[n] for n in shapes if data[n].dims == main.dims and variable in (n, None)
        }
        if main.ndim > (1 if time is None else 2):
            main = data[_choose(alike, variable, source)]
            return (main if time is None else main.sortby(time).transpose(..., time)).to_numpy()
        limits.check_values(len(alike) * main.size, source)
        table = data[list(alike)].to_dataframe()[list(alike)]
    if main.ndim == 2:
        return table.rename_axis([dim if dim == time else "run" for dim in table.index.names])
    return table if main.indexes else table.rename_axis(None)


def read_r(content: bytes, source: str, variable: str | None) -> Any:
    import pandas as pd

    rdata = import_extra("rdata", "formats")
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    for name, unit in (("Date", "D"), ("POSIXct", "s")):
        classes[name] = partial(lambda unit, times, _: pd.to_datetime(times, unit=unit), unit)
    with warnings.catch_warnings(action="ignore"):  # of classes such as tibble, which are no matter
        found = rdata.conversion.convert(rdata.parser.parse_data(content), classes)
    found = {str(k): v for k, v in found.items()} if isinstance(found, dict) else {"": found}
    shapes = {name: each.shape for name, each in found.items() if hasattr(each, "shape")}
    value = found[_choose(shapes, variable, source)]
    if value.ndim == 2 and not isinstance(value, np.ndarray):
        return value.to_pandas().rename_axis(None) if has_dims(value) else value
    return np.ma.filled(np.ma.asarray(value, float), np.nan)


def _choose(shapes: Mapping[str, tuple[int, ...]], variable: str | None, source: str) -> str:
    """Sizes are checked from the headers, before the memory is spent."""
    if not shapes:
        raise InputError(f"{source} holds no array of numbers; structs and cells are not read.")
    if variable is not None and variable not in shapes:
        raise unknown_name(f"variable in {source}:", variable, shapes)
    names = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    if variable is None and len(names) > 1:
        choices = ", ".join(f"{name!r} {shapes[name]}" for name in names[:20])
        raise InputError(f"{source} holds several arrays: {choices}. Set variable to one of them.")
    limits.check_values(math.prod(shapes[variable or names[0]]), source)
    return variable or names[0]
