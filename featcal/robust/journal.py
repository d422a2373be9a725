"""Each candidate's outcome written down as it arrives, so that an interrupted job resumes."""

import hashlib
from pathlib import Path

import numpy as np
import safetensors
import safetensors.numpy

from featcal.core import storage
from featcal.core.streams import key_of
from featcal.robust.trial import Outcome
from featcal.simulators.protocol import Params

_METADATA = {"format": "featcal-robust-outcome", "version": "1"}


class Journal:
    """A file a candidate, in a folder named after everything that an outcome depends on.

    A damaged file is simply done again. Failures are not written: their cause may have gone.
    """

    def __init__(self, folder: Path, n_data_sets: int) -> None:
        self._folder, self._n_data_sets = folder, n_data_sets

    def add(self, params: Params, outcome: Outcome) -> None:
        arrays = {
            "degree": np.array([outcome.degree]),
            "at_fault": np.frombuffer(outcome.at_fault.encode(errors="replace"), np.uint8),
            "cells": outcome.cells,
            "points": outcome.points,
            "weights": outcome.weights,
            **{f"observed_cells.{i}": cells for i, cells in enumerate(outcome.observed_cells)},
        }
        arrays = {name: np.array(array, order="C") for name, array in arrays.items()}
        content = safetensors.numpy.save(arrays | {"checksum": _checksum(arrays)}, _METADATA)
        storage.write_bytes(self._path(params), content)

    def find(self, params: Params) -> Outcome | None:
        try:
            arrays = safetensors.numpy.load(self._path(params).read_bytes())
            if not np.array_equal(arrays.pop("checksum"), _checksum(arrays)):
                return None
        except (OSError, KeyError, safetensors.SafetensorError):
            return None
        return Outcome(
            degree=float(arrays["degree"][0]),
            at_fault=arrays["at_fault"].tobytes().decode(),
            observed_cells=[arrays[f"observed_cells.{i}"] for i in range(self._n_data_sets)],
            cells=arrays["cells"],
            points=arrays["points"],
            weights=arrays["weights"],
        )

    def _path(self, params: Params) -> Path:
        return self._folder / f"{key_of(params).hex()}.safetensors"


def _checksum(arrays: dict[str, np.ndarray]) -> np.ndarray:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.shape}{array.dtype}".encode() + array.tobytes())
    return np.frombuffer(digest.digest(), np.uint8)
