"""Verdicts written down as they arrive, so that an interrupted job resumes."""

import contextlib
import json
import os
import time
import zlib
from pathlib import Path
from typing import Any

import safetensors
import safetensors.numpy

from featcal.calibration.evidence import CandidateEvidence
from featcal.calibration.trial import Verdict
from featcal.core import storage

FORMAT = "featcal-journal"
VERSION = 1
_SYNC_SECONDS = 5.0


class Journal:
    """JSON lines in a folder named after everything that a verdict depends on.

    Each line carries a checksum, so one that was cut short or damaged is simply done again.
    Failures are not written: their cause may have gone by the next attempt.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._path = folder / "verdicts.jsonl"
        if not self._path.exists():
            storage.write_text(self._path, json.dumps({"format": FORMAT, "version": VERSION}))
        self.verdicts = self._read()
        self._file = self._path.open("ab", buffering=0)
        self._synced = time.monotonic()

    def add(self, key: bytes, verdict: Verdict) -> None:
        entry = json.dumps([key.hex(), verdict])
        # The line break comes first, so an earlier torn line cannot swallow this one.
        line = f"\n[{zlib.crc32(entry.encode())},{entry}]".encode()
        while line:
            line = line[self._file.write(line) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def keep_evidence(self, key: bytes, evidence: CandidateEvidence) -> None:
        labels, arrays = evidence.take_apart()
        metadata = {"format": FORMAT, "version": str(VERSION), "labels": json.dumps(labels)}
        arrays = {name: array.copy(order="C") for name, array in arrays.items()}
        storage.write_bytes(self._evidence_path(key), safetensors.numpy.save(arrays, metadata))

    def drop_evidence(self, key: bytes) -> None:
        self._evidence_path(key).unlink(missing_ok=True)

    def evidence(self, key: bytes) -> CandidateEvidence | None:
        try:
            with safetensors.safe_open(self._evidence_path(key), "numpy") as file:
                arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
                return CandidateEvidence.put_together(json.loads(file.metadata()["labels"]), arrays)
        except (OSError, ValueError, KeyError, TypeError, safetensors.SafetensorError):
            return None  # it only illustrates the verdict

    def close(self) -> None:
        self._file.close()

    def _evidence_path(self, key: bytes) -> Path:
        return self._folder / f"{key.hex()}.safetensors"

    def _read(self) -> dict[bytes, Verdict]:
        verdicts = {}
        with self._path.open("rb") as lines:
            header: Any = None
            with contextlib.suppress(ValueError):
                header = json.loads(lines.readline())
            if isinstance(header, dict):
                storage.check_format(header, FORMAT, VERSION, self._path)
            for line in lines:
                checksum, _, entry = line.strip()[1:-1].partition(b",")
                if checksum == str(zlib.crc32(entry)).encode() and entry:
                    key, fields = json.loads(entry)
                    verdicts[bytes.fromhex(key)] = Verdict(*fields)
        return verdicts
