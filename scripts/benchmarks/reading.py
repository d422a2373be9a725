"""CPU time to read large CSV files, beside pandas.read_csv, which only parses them."""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from featcal.observed import load_observed


def tables(n_runs: int) -> dict[str, pa.Table]:
    rng = np.random.default_rng(0)
    runs = rng.normal(size=(n_runs, 1800))
    few = runs[: n_runs // 2]
    run, step = np.indices(few.shape).reshape(2, -1)
    cents = 100_000 + rng.integers(-1, 2, few.size).cumsum()
    stamps = np.datetime64("2024-01-02", "ms") + np.arange(few.size) * 250
    return {
        "one run a row": pa.table({f"t{i}": column for i, column in enumerate(runs.T)}),
        "long form": pa.table({"run": run, "time": step, "value": few.ravel()}),
        "quotes": pa.table({"time": stamps, "bid": cents / 100, "ask": (cents + 2) / 100}),
    }


def least_seconds(work: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    n_runs, repeats = (16, 1) if parser.parse_args().quick else (2000, 3)
    print("| file | rows | MB | file to runs (s) | pandas, parsing only (s) |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        for name, table in tables(n_runs).items():
            pyarrow.csv.write_csv(table, path)
            ours = least_seconds(partial(load_observed, path), repeats)
            theirs = least_seconds(partial(pd.read_csv, path), repeats)
            size = path.stat().st_size / 1e6
            print(f"| {name} | {len(table):,} | {size:.0f} | {ours:.2f} | {theirs:.2f} |")


if __name__ == "__main__":
    main()
