"""Runs that were simulated elsewhere: a folder of output files and a table of their parameters."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from featcal.core.aliases import DataFrameLike
from featcal.core.checks import FloatArray, check_known
from featcal.core.errors import InputError, SimulatorError, unknown_name
from featcal.core.fingerprint import file_digest, fingerprint
from featcal.core.labels import headed
from featcal.core.runs.gathering import gather_headed
from featcal.core.storage import PathLike
from featcal.core.streams import key_of
from featcal.simulators.protocol import Params, stack_runs

_FILES_A_BATCH = 256


class RecordedRuns:
    """Runs that were simulated elsewhere, which stand in for a simulator in `calibrate`.

    Args:
        folder: Where the files are.
        table: A DataFrame or a path, by default `parameters.csv` in `folder`. Each row names a file
            and gives its parameters. Rows with the same parameters form one candidate.
        each_file: "run" if a file holds one run, or "runs" if it holds one run a row.
        file_column: The column that names the files.
        ignore: Other columns that are not parameters.

    Attributes:
        candidates: Each distinct set of parameters, in the table's order.

    Raises:
        InputError: If a row names no file, or the same file as another.
    """

    def __init__(
        self,
        folder: PathLike,
        table: DataFrameLike | PathLike | None = None,
        *,
        each_file: str = "run",
        file_column: str = "file",
        ignore: tuple[str, ...] | list[str] = ("seed", "run", "replication"),
    ) -> None:
        import pandas as pd

        from featcal.observed import read_table

        check_known("value of each_file:", [each_file], ("run", "runs"))
        self._each_file = each_file
        home = Path(folder).expanduser().absolute()
        if not home.is_dir():
            raise InputError(f"There is no folder {folder}.")
        frame: pd.DataFrame = table
        if not isinstance(table, pd.DataFrame):
            unused = {name.lower() for name in ignore}
            frame = read_table(
                home / "parameters.csv" if table is None else table,
                used=lambda name, _: name.lower() not in unused,
            )
        by_lower_name = {str(name).lower(): name for name in frame.columns}
        if file_column.lower() not in by_lower_name:
            raise unknown_name("column of file names:", file_column, map(str, frame.columns))
        files = frame[by_lower_name[file_column.lower()]]
        skipped = {name.lower() for name in (file_column, *ignore)}
        parameters = frame[[name for name in frame.columns if str(name).lower() not in skipped]]
        if parameters.empty:
            raise InputError("The table of recorded runs needs rows, and a parameter's column.")
        self.candidates: list[dict[str, Any]] = []
        self._files: dict[bytes, list[Path]] = {}
        for path, params in zip(_paths(home, files), parameters.to_dict("records"), strict=True):
            if key_of(params) not in self._files:
                self.candidates.append(params)
            self._files.setdefault(key_of(params), []).append(path)

    def __call__(self, params: Params, n: int, rng: np.random.Generator) -> FloatArray:
        """Refuse to simulate.

        Args:
            params: Not used.
            n: Not used.
            rng: Not used.

        Returns:
            Never.

        Raises:
            InputError: Always, since recorded runs cannot be made afresh.
        """
        raise InputError(
            "Recorded runs cannot be simulated afresh, which this needs. With them, use "
            "`calibrate` and an extractor that needs no training here: summaries, a function, "
            "or a model stored from other runs."
        )

    def batches(self, params: Params, most: int | None) -> Iterator[Any]:
        """Read one candidate's runs, in the table's order.

        Args:
            params: One of `candidates`.
            most: The most runs to read, or None for all.

        Yields:
            A batch of runs at a time.

        Raises:
            SimulatorError: If no run has these parameters.
        """
        from featcal.observed import load_observed

        files = self._files.get(key_of(params))
        if files is None:
            raise SimulatorError("no recorded run has these parameters")
        if self._each_file == "run":
            files = files[:most]
            for start in range(0, len(files), _FILES_A_BATCH):
                yield stack_runs(list(map(read_headed_run, files[start : start + _FILES_A_BATCH])))
            return
        for path in files:
            read = load_observed(path)
            times = {kind: each[:most] for kind, each in read.times.items()}
            if isinstance(runs := read.runs[:most], np.ndarray) and not times:
                yield headed(runs, read.names, axis=1)
            else:
                yield gather_headed(runs, read.names, times)
            if most is not None and (most := most - len(runs)) == 0:
                return

    def fingerprint(self) -> str:
        """Identify the runs, to decide whether stored work still holds.

        Returns:
            A digest of every candidate's files.
        """
        digests = {key.hex(): list(map(file_digest, files)) for key, files in self._files.items()}
        return fingerprint([self._each_file, digests])


def read_headed_run(path: PathLike) -> np.ndarray:
    """One run from a file, carrying its header's names and its times."""
    from featcal.observed.loading import load_run

    read = load_run(path)
    return headed(read.runs[0, ...], read.names, 0, {k: v[0] for k, v in read.times.items()})


def _paths(home: Path, names: Any) -> list[Path]:
    paths: dict[Path, int] = {}
    for row, name in enumerate(names, start=1):
        path = home / str(name).replace("\\", "/")
        if not path.is_file():
            raise InputError(f"Row {row} of the table of recorded runs names no file: {path}.")
        if paths.setdefault(path.resolve(), row) != row:
            raise InputError(f"Rows {paths[path.resolve()]} and {row} name the same file, {path}.")
    return list(paths)
