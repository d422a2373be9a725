"""npy, npz and mat files. Sizes are checked from the headers, and nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Mapping
from typing import IO

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.errors import InputError, unknown_name
from featcal.core.runs.missing import MissingValueError
from featcal.observed import limits
from featcal.observed.transforms import position

Shape = tuple[int, ...]

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def read_npy(stream: IO[bytes], source: str) -> np.ndarray:
    shape, dtype = _npy_header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{source} holds Python objects, which are never unpickled since that can run code. "
            "Save an array of numbers, with runs of equal length."
        )
    limits.check_values(math.prod(shape) * max(dtype.itemsize / 8, 1), source)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _npy_header(stream: IO[bytes]) -> tuple[Shape, np.dtype]:
    formats = np.lib.format
    is_first = formats.read_magic(stream) == (1, 0)
    read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def read_npz(archive: zipfile.ZipFile, source: str, variable: str | None) -> np.ndarray:
    shapes = {}
    for member in archive.namelist():
        with archive.open(member) as stream:
            shapes[member.removesuffix(".npy")] = _npy_header(stream)[0]
    name = _choose(shapes, variable, source)
    with archive.open(f"{name}.npy") as stream:
        return read_npy(stream, source)


def read_mat(content: bytes, source: str, variable: str | None) -> np.ndarray:
    import scipy.io

    listing = scipy.io.whosmat(io.BytesIO(content))
    shapes = {name: shape for name, shape, kind in listing if kind.startswith(_MATLAB_NUMBERS)}
    name = _choose(shapes, variable, source)
    limits.check_values(math.prod(shapes[name]), source)
    values = scipy.io.loadmat(io.BytesIO(content), variable_names=[name])[name]
    # MATLAB has no 1-D arrays.
    return values.ravel() if values.ndim == 2 and 1 in values.shape else values


def _choose(shapes: Mapping[str, Shape], variable: str | None, source: str) -> str:
    if not shapes:
        raise InputError(f"{source} holds no array of numbers; structs and cells are not read.")
    if variable is not None:
        if variable not in shapes:
            raise unknown_name(f"variable in {source}:", variable, shapes)
        return variable
    names = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    if len(names) > 1:
        choices = ", ".join(f"{name!r} {shapes[name]}" for name in names[:20])
        raise InputError(f"{source} holds several arrays: {choices}. Set variable to one of them.")
    return names[0]


def as_runs(values: np.ndarray, source: str, allow_missing: bool | None) -> FloatArray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{source} holds values of type {values.dtype}, not real numbers.")
    if values.size == 0 or values.ndim > 3:
        raise InputError(
            f"{source} has shape {values.shape}. Runs have shape (n,), (n, T) or (n, C, T)."
        )
    floats = np.atleast_1d(values.astype(np.float64, copy=False))
    if (faulty := np.isinf(floats) if allow_missing else ~np.isfinite(floats)).any():
        place = position(np.argwhere(faulty)[0])
        raise MissingValueError(f"{source}, {place}: the value is missing or not finite.")
    return floats
