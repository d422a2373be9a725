"""Each candidate's outcome written down as it arrives, so that an interrupted job resumes."""

import contextlib
import hashlib
import json
import os
import time
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors
import safetensors.numpy

from featcal.core import storage
from featcal.core.parameters import Params
from featcal.core.streams import key_of

FORMAT = "featcal-journal"
VERSION = 1
_SYNC_SECONDS = 5.0

Arrays = dict[str, np.ndarray]


class Entry(NamedTuple):
    """`digest` is that of the candidate's witness, and `value` any JSON."""

    params: Params
    digest: str
    value: Any


class Journal:
    """JSON lines, and a file of arrays for those entries that need one.

    All carry checksums, so what was cut short or damaged is simply done again. Failures are not
    written: their cause may have gone by the next attempt.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / "verdicts.jsonl"
        if not self._path.exists():
            storage.write_text(self._path, json.dumps({"format": FORMAT, "version": VERSION}))
        self.entries = self._read()
        self._file = self._path.open("ab", buffering=0)
        self._synced = time.monotonic()

    def add(self, params: Params, digest: str, value: Any) -> None:
        arrays = [name for name, each in params.items() if isinstance(each, np.ndarray)]
        entry = json.dumps([params, digest, value, *arrays], default=storage.plain)
        # The line break comes first, so an earlier torn line cannot swallow this one.
        line = f"\n[{zlib.crc32(entry.encode())},{entry}]".encode()
        while line:
            line = line[self._file.write(line) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def attach(self, key: bytes, labels: Any, arrays: Arrays) -> None:
        arrays = {name: np.array(array, order="C") for name, array in arrays.items()}
        text = json.dumps(labels)
        metadata = {"labels": text, "checksum": _checksum(text, arrays)}
        storage.write_bytes(self._attachment(key), safetensors.numpy.save(arrays, metadata))

    def detach(self, key: bytes) -> None:
        self._attachment(key).unlink(missing_ok=True)

    def attached(self, key: bytes) -> tuple[Any, Arrays] | None:
        with (
            contextlib.suppress(OSError, KeyError, TypeError, safetensors.SafetensorError),
            safetensors.safe_open(self._attachment(key), "numpy") as file,
        ):
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
            text = file.metadata()["labels"]
            if file.metadata()["checksum"] == _checksum(text, arrays):
                return json.loads(text), arrays
        return None

    def close(self) -> None:
        self._file.close()

    def _attachment(self, key: bytes) -> Path:
        return self.folder / f"{key.hex()}.safetensors"

    def _read(self) -> dict[bytes, Entry]:
        entries = {}
        with self._path.open("rb") as lines:
            header: Any = None
            with contextlib.suppress(ValueError):
                header = json.loads(lines.readline())
            if isinstance(header, dict):
                storage.check_format(header, FORMAT, VERSION, self._path)
            for line in lines:
                checksum, _, text = line.strip()[1:-1].partition(b",")
                if checksum == str(zlib.crc32(text)).encode() and text:
                    params, digest, value, *arrays = json.loads(text)
                    params |= {name: np.array(params[name]) for name in arrays}
                    entries[key_of(params)] = Entry(params, digest, value)
        return entries


def _checksum(text: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(text.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.shape}{array.dtype}".encode() + array.tobytes())
    return digest.hexdigest()
