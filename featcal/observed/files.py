"""From a path, folder, glob or archive to the files it stands for, and their bytes."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeAlias

from featcal.core.aliases import DataFrameLike
from featcal.core.errors import InputError
from featcal.core.runs.foreign import as_pandas
from featcal.core.runs.reading import is_frame
from featcal.core.storage import PathLike
from featcal.observed import limits
from featcal.observed.wording import Remarks, listed

Paths: TypeAlias = PathLike | Sequence[PathLike] | DataFrameLike
"""A file, a folder, a glob, a list of them, or a DataFrame to read as its file would be."""

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_PACKED_SUFFIX = re.compile(r"\.(gz|bz2|xz)$", re.I)
_DATA_NAME = re.compile(r"\.(csv|tsv|tab|xls[xm]|parquet|pq|np[yz]|mat|zip)(\.(gz|bz2|xz))?$", re.I)
_CLUTTER = re.compile(r"^(\.|~\$|thumbs\.db$|desktop\.ini$)|read_?me|licen[cs]e", re.I)
_CHUNK_BYTES = 2**24
_ARCHIVE_ERRORS = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@dataclass(frozen=True)
class DataFile:
    """`source` is for messages, and `name` is the bare name once unpacked.

    A DataFrame is read as its file would be, and has no bytes.
    """

    source: str
    name: str
    read: Callable[[], bytes]
    frame: DataFrameLike | None = None


def find_files(path: Paths, remarks: Remarks) -> list[DataFile]:
    """The files in natural order (run2 before run10), each once."""
    if isinstance(path, DataFile):
        return [path]
    if is_frame(path := as_pandas(path)):
        return [DataFile("the DataFrame", "", bytes, path)]
    patterns = [path] if isinstance(path, str | os.PathLike) else path
    if not isinstance(patterns, Sequence) or not patterns:
        raise InputError(
            f"Give a path, a glob, a list of them or a DataFrame, not {type(path).__name__}."
        )
    found: dict[Path, Path] = {}
    for pattern in patterns:
        for match in _matches(pattern, remarks):
            if match.resolve() in found:
                remarks.note("matched more than once, and read once.", str(match))
            found.setdefault(match.resolve(), match)
    # An archive is opened once for all its members.
    open_zip = lru_cache(maxsize=1)(lambda path: zipfile.ZipFile(io.BytesIO(_read_file(path))))
    return [file for match in found.values() for file in _contents(match, open_zip, remarks)]


def find_one_file(path: Paths, remarks: Remarks) -> DataFile:
    files = find_files(path, remarks)
    if len(files) > 1:
        names = listed(file.name for file in files)
        raise InputError(f"{path} stands for {len(files):,} files ({names}), and one is needed.")
    return files[0]


def _matches(pattern: PathLike, remarks: Remarks) -> list[Path]:
    if not isinstance(pattern, str | os.PathLike) or not os.fspath(pattern):
        raise InputError(f"{pattern!r} is not a path.")
    if re.match(r"\w+://", str(pattern)):
        raise InputError(f"{pattern} is an address. Download the file, and give its path.")
    with reading(str(pattern)):
        path = Path(pattern).expanduser()
        is_folder = path.is_dir()
        if path.exists() and not is_folder:
            return [path]
        if not is_folder and not re.search(r"[*?\[]", str(path)):
            raise InputError(f"{pattern} does not exist (looking from {Path.cwd()}).")
        matches = glob.glob(str(path), recursive=True)  # noqa: PTH207 (absolute patterns)
        names = [str(m) for m in (path.iterdir() if is_folder else matches) if Path(m).is_file()]
    if not names and not is_folder:
        raise InputError(f"No file matches {pattern} (looking from {Path.cwd()}).")
    return list(map(Path, _data_names(names, str(path), remarks, only_tables=is_folder)))


def _data_names(
    names: list[str], source: str, remarks: Remarks, *, only_tables: bool = True
) -> list[str]:
    if len(names) > limits.MAX_FILES:
        raise InputError(f"{source} has {len(names):,} files; the limit is {limits.MAX_FILES:,}.")
    kept = [name for name in names if not _CLUTTER.search(Path(name).name)]
    if only_tables:
        kept = [name for name in kept if _DATA_NAME.search(name)] or kept
    if not kept:
        raise InputError(f"{source} holds no data files.")
    if skipped := sorted(set(names) - set(kept)):
        remarks.note(f"skipped {listed(Path(name).name for name in skipped)}: not data.", source)
    return sorted(kept, key=natural_order)


def natural_order(name: str) -> list[Any]:
    parts = re.split(r"(\d+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


@contextmanager
def reading(source: str) -> Iterator[None]:
    try:
        yield
    except _ARCHIVE_ERRORS as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {source}: {reason}.") from error


def _contents(path: Path, open_zip: Callable[[Path], Any], remarks: Remarks) -> list[DataFile]:
    if path.suffix.lower() != ".zip":
        return [DataFile(str(path), _PACKED_SUFFIX.sub("", path.name), partial(_read_file, path))]
    with reading(str(path)), zipfile.ZipFile(path) as archive:
        check_archive(archive, path.stat().st_size, str(path), each=True)
        names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX/", name)]

    def read(name: str) -> bytes:
        with reading(source := f"{path}:{name}"):
            size = archive.getinfo(name).compress_size
            return _unpacked(open_zip(path).read(name), size, source)

    return [
        DataFile(f"{path}:{name}", _PACKED_SUFFIX.sub("", Path(name).name), partial(read, name))
        for name in _data_names(names, str(path), remarks)
    ]


def check_archive(archive: zipfile.ZipFile, size: int, source: str, *, each: bool = False) -> None:
    """zipfile never yields more than a member declares, so the declared sizes can be trusted."""
    sizes = [member.file_size for member in archive.infolist()]
    separate = each and sum(sizes) <= limits.MAX_EXPANSION * size
    limits.check_unpacked_size(max(sizes, default=0) if separate else sum(sizes), size, source)


def _read_file(path: Path) -> bytes:
    with reading(str(path)):
        if not (path.is_file() or path.is_fifo()):
            raise InputError(f"{path} is not a regular file.")
        size = path.stat().st_size
        limits.check_unpacked_size(size, size, str(path))
        content = path.read_bytes()
        return _unpacked(content, len(content), str(path))


def _unpacked(content: bytes, packed_size: int, source: str) -> bytes:
    opener = next((opener for mark, opener in _STREAMS.items() if content.startswith(mark)), None)
    if opener is None:
        return content
    unpacked = io.BytesIO()
    packed = io.BytesIO(content)
    with opener(packed) as stream:
        while unpacked.write(stream.read(_CHUNK_BYTES)):
            limits.check_unpacked_size(unpacked.tell(), min(packed.tell(), packed_size), source)
    return unpacked.getvalue()
