"""The degree of eligibility against the paper's dense linear program, and 1,000 candidates.

Both use HiGHS on one core. The dense program has the paper's two rows for each observed value;
where values tie its upper rows count strictly smaller runs, since as printed they are wrong.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.optimize import linprog

from featcal import Space
from featcal.features.fourier import FourierPeaks
from featcal.robust import calibrate_robust, degree_of_eligibility
from featcal.simulators import Oscillator

N_FEATURES = 12


def dense_degree(observed: np.ndarray, simulated: np.ndarray) -> float:
    rows, limits = [], []
    for data, runs in zip(observed.T, simulated.T, strict=True):
        at = data[:, None]
        rows += [-1.0 * (runs <= at), 1.0 * (runs < at)]
        limits += [-(data <= at).mean(axis=1), (data < at).mean(axis=1)]
    matrix, k = np.vstack(rows), len(simulated)
    matrix = np.column_stack([matrix, np.full(len(matrix), -1 / np.sqrt(len(observed)))])
    return float(linprog([0] * k + [1], matrix, np.concatenate(limits), [[1] * k + [0]], [1]).fun)


def problems(n: int, k: int) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    rng, model, peaks = np.random.default_rng(0), Oscillator(), FourierPeaks()
    observed = peaks(model({}, n, rng))
    baseline = dict(zip(model.inputs, rng.uniform(0, 2, (5, k)), strict=True))
    for label, params in {"truth": {}, "near miss": {"e1": 0.95}, "far off": {"e2": 0.3}}.items():
        yield f"oscillator, {label}", observed, peaks(model.response(baseline, params))
    for label, mean in {"same distribution": 0.0, "shifted by 1": 1.0}.items():
        samples = rng.normal(size=(n, N_FEATURES)), rng.normal(mean, 1, (k, N_FEATURES))
        yield f"independent normals, {label}", *samples


def timed(job: Callable[[], float], repeats: int) -> tuple[float, float]:
    """The value, and the median CPU seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        value = job()
        seconds.append(time.process_time() - start)
    return value, float(np.median(seconds))


def compare_with_dense(n: int, k: int) -> None:
    print("| problem | q* | difference | dense (s) | featcal (s) | times faster |")
    print("|---|---|---|---|---|---|")
    for label, *samples in problems(n, k):
        ours, quick = timed(partial(degree_of_eligibility, *samples), 3)
        dense, slow = timed(partial(dense_degree, *samples), 1)
        cells = f"{ours:.4f} | {abs(ours - dense):.0e} | {slow:.2f} | {quick:.3f}"
        print(f"| {label} | {cells} | {slow / quick:.0f} |", flush=True)


def time_candidates(n: int, k: int, count: int, workers: int) -> None:
    model = Oscillator()
    observed, candidates = model({}, n, np.random.default_rng(0)), Space(model.space).sample(count)
    start = time.perf_counter()
    result = calibrate_robust(
        model,
        observed,
        candidates,
        model.inputs,
        extractor="fourier",
        n_baseline=k,
        workers=workers,
    )
    print(
        f"\n{count:,} oscillator candidates on {workers} workers, simulation included: "
        f"{time.perf_counter() - start:.1f} s ({len(result.eligible)} eligible, "
        f"{len(result.failed)} failed)."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["dense", "candidates"])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--quick", action="store_true", help="n = 10, k = 100, 8 candidates")
    options = parser.parse_args()
    n, k, count = (10, 100, 8) if options.quick else (100, 1000, 1000)
    if options.only != "candidates":
        compare_with_dense(n, k)
    if options.only != "dense":
        time_candidates(n, k, count, options.workers)


if __name__ == "__main__":
    main()
