"""SKS for one more candidate, against scipy.stats.ks_2samp and against one sort, on one core."""

import argparse
import time
from collections.abc import Callable, Iterator
from itertools import cycle

import numpy as np
from scipy import stats

from featcal.aggregators import make_aggregator

Draw = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]

FEATURES: dict[str, Draw] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "half zeros": lambda rng, shape: np.maximum(rng.normal(size=shape), 0),
}


def median_seconds(tasks: dict[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """The tasks take turns, so that a change in the machine's load touches them alike."""
    seconds: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(repeats):
        for name, task in tasks.items():
            start = time.thread_time()
            task()
            seconds[name].append(time.thread_time() - start)
    return {name: float(np.median(values)) for name, values in seconds.items()}


def measure(kind: str, n_runs: int, n_features: int, repeats: int) -> str:
    rng = np.random.default_rng(0)
    observed, *candidates = (FEATURES[kind](rng, (n_runs, n_features)) for _ in range(4))
    reference = make_aggregator("sks").prepare(observed)
    ours = reference.compare(candidates[0], 0.05, rng).feature_statistics
    # Merging values that differ only by rounding can move a distance by a run or two.
    np.testing.assert_allclose(
        ours, stats.ks_2samp(observed, candidates[0], axis=0).statistic, atol=2 / n_runs
    )
    turns: list[Iterator[np.ndarray]] = [cycle(candidates), cycle(candidates)]
    rows = cycle([np.ascontiguousarray(candidate.T) for candidate in candidates])
    seconds = median_seconds(
        {
            "scipy": lambda: stats.ks_2samp(observed, next(turns[0]), axis=0),
            "featcal": lambda: reference.compare(next(turns[1]), 0.05, rng),
            "sort": lambda: np.sort(next(rows)),
        },
        repeats,
    )
    times = " | ".join(f"{1e3 * seconds[name]:,.3f}" for name in ("featcal", "scipy", "sort"))
    speed_up, sorts = seconds["scipy"] / seconds["featcal"], seconds["featcal"] / seconds["sort"]
    return f"| {kind} | {n_runs:,} | {n_features} | {times} | {speed_up:.1f} | {sorts:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    quick = parser.parse_args().quick
    sizes = [(1000, 10, 51), (1000, 57, 31), (10_000, 57, 3), (100_000, 57, 3)]
    print("| features | N = n | K | featcal ms | scipy ms | sort ms | speed-up | sorts |")
    print("|---|---|---|---|---|---|---|---|")
    for kind in FEATURES:
        for size in [(200, 5, 3)] if quick else sizes:
            print(measure(kind, *size), flush=True)


if __name__ == "__main__":
    main()
