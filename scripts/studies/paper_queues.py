"""The queue experiments, with the papers' own thresholds.

weibull: Bai and Lam, "Calibrating Input Parameters via Eligibility Sets", section 6.
mm1, gg1, gg1_arrivals: Figures 1 and 2, 3, and 4 of Bai et al., "Calibrating Over-Parametrized
Simulation Models". Every repeat has new data and new candidates; the first is drawn.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from presentation import Row, median_with_error, run_parts, save

import featcal
from featcal.report import plot_set, plot_statistic_by_parameter
from featcal.simulators import GammaLognormalQueue, GammaWeibullQueue, MM1Queue


def eligible_sets(
    options: argparse.Namespace,
    name: str,
    simulator: Any,
    box: dict[str, tuple[float, float]],
    *,
    m: int,
    n_observed: int,
    repeats: int,
    n: int | None = None,
) -> list[pd.DataFrame]:
    """With more simulated than observed runs, the threshold is the one-sample one."""
    if options.quick:
        m, repeats = 100, 1
    sets = []
    for seed in range(repeats):
        result = featcal.calibrate(
            simulator,
            featcal.SimulatedTruth({}, n_observed),
            featcal.Space(box).sample(m, seed, "uniform"),
            aggregator="sks:one_sample" if n else "sks:two_sample",
            n_simulations=n,
            seed=seed,
            workers=options.workers,
        )
        sets.append(result.eligible)
        if seed == 0 and (not options.quick or name == "figure1"):
            save(plot_statistic_by_parameter(result), options, f"{name}_statistic")
            save(plot_set(result), options, f"{name}_set")
    return sets


def describe(case: str, sets: list[pd.DataFrame], quantity: str, truth: float) -> Row:
    values = [points.eval(quantity) for points in sets]
    low, high = np.array([(column.min(), column.max()) for column in values], dtype=float).T
    return {
        "case": case,
        "eligible": median_with_error([len(points) for points in sets], 0),
        "quantity": f"`{quantity}`",
        "lowest": median_with_error(low, 3),
        "highest": median_with_error(high, 3),
        "range holds the truth": f"{np.sum((low <= truth) & (truth <= high))} of {len(sets)}",
    }


def weibull(options: argparse.Namespace) -> Iterator[Row]:
    queue, sizes = GammaWeibullQueue(), {"m": 1000, "n": 1000, "n_observed": 100, "repeats": 100}
    box = {"service_scale": (0.0, 2.0)}
    sets = eligible_sets(options, "weibull1", queue, box, **sizes)
    yield describe("service unknown", sets, "service_scale", 1)
    sets = eligible_sets(options, "weibull2", queue, {"arrival_shape": (0, 2), **box}, **sizes)
    yield describe("both unknown", sets, "service_scale", 1)
    yield describe("both unknown", sets, "arrival_shape", 0.5)


def mm1(options: argparse.Namespace) -> Iterator[Row]:
    box = {"service_rate": (0.0, 2.0)}
    sets = eligible_sets(options, "figure1", MM1Queue(), box, m=500, n_observed=100, repeats=100)
    yield describe("M/M/1, service unknown", sets, "service_rate", 1)
    box = {"arrival_rate": (0, 2), **box}
    sets = eligible_sets(options, "figure2", MM1Queue(), box, m=1000, n_observed=100, repeats=100)
    yield describe("M/M/1, both unknown", sets, "service_rate - arrival_rate", 0.5)


def gg1(options: argparse.Namespace) -> Iterator[Row]:
    queue = GammaLognormalQueue()
    box = {"k": (0.0, 5.0), "theta": (0.0, 5.0), "mu": (-5.0, 5.0), "sigma": (0.0, 5.0)}
    for n in (100, 500, 1000):
        sizes = {"m": 100_000, "n_observed": n, "repeats": 4}
        sets = eligible_sets(options, f"figure3_{n}", queue, box, **sizes)
        counts = {"eligible": ", ".join(str(len(points)) for points in sets)}
        yield describe(f"G/G/1, N = {n:,}", sets, "k * theta", 1) | counts


def gg1_arrivals(options: argparse.Namespace) -> Iterator[Row]:
    queue, box = GammaLognormalQueue(), {"k": (0.0, 5.0), "theta": (0.0, 5.0)}
    for n in (1000,) if options.quick else (1000, 2000, 5000, 10_000):
        sets = eligible_sets(options, f"figure4_{n}", queue, box, m=1000, n_observed=n, repeats=5)
        yield describe(f"G/G/1 arrivals, N = {n:,}", sets, "k", 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    with warnings.catch_warnings():
        # featcal warns that the papers' thresholds are approximate.
        warnings.simplefilter("ignore", featcal.FeatcalWarning)
        run_parts(parser, (weibull, mm1, gg1, gg1_arrivals), "paper_queues")


if __name__ == "__main__":
    main()
