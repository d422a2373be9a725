"""Robust calibration on the oscillator, whose true inputs are skewed and dependent.

Each repeat has its own 100 observed runs, its own baseline of 1000 and its own candidates.
"""

import argparse
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from featcal import Space
from featcal.core.streams import stream
from featcal.robust import RobustResult, calibrate_robust
from featcal.simulators import Oscillator

MODEL = Oscillator()
TRUE_INPUTS = MODEL.draw_inputs(100_000, stream(0, "true inputs"))
QUIETLY: dict[str, Any] = {"workers": 1, "progress": False}


def true_failure(design: Mapping[str, float]) -> pd.Series:
    failed = pd.DataFrame(MODEL.requirements(TRUE_INPUTS, {}, design)) >= 0
    return failed.assign(any=failed.any(axis=1)).mean()


def calibrate(candidates: Any, seed: int, n: int) -> RobustResult:
    observed = MODEL({}, n, stream(seed, "truth"))
    options = {"extractor": "fourier", "n_baseline": 10 * n, "seed": seed, **QUIETLY}
    return calibrate_robust(MODEL, observed, candidates, MODEL.inputs, **options)


def holds(table: pd.DataFrame, truth: pd.Series) -> bool:
    return bool(truth.between(table["lower"] - 1e-7, table["upper"] + 1e-7).all())


def study_truth(repeats: int, n: int) -> None:
    """The bounds of the true candidate alone, which those of any set that has it contain."""
    truth, degrees, bounds, warned = true_failure(MODEL.design), [], [], 0
    for seed in range(repeats):
        result = calibrate([dict(MODEL.defaults)], seed, n)
        degrees.append(result.table["statistic"].iloc[0])
        warned += any("baseline" in warning for warning in result.warnings)
        if len(result.eligible):
            bounds.append(result.assess_reliability(MODEL, MODEL.design, **QUIETLY).failure.table)
    print(
        f"Truth kept in {len(bounds)} of {repeats} (q*: median {np.median(degrees):.2f}, largest "
        f"{np.max(degrees):.2f}; baseline warnings: {warned}). All four failure bounds hold the "
        f"true probability in {sum(holds(table, truth) for table in bounds)}.\n"
    )
    means = pd.concat(bounds).groupby(level=0).mean()
    print("| requirement | true probability | mean lower | mean upper |\n|---|---|---|---|")
    for name, probability in truth.items():
        lower, upper = means.loc[name, ["lower", "upper"]]
        print(f"| {name} | {probability:.3f} | {lower:.3f} | {upper:.3f} |", flush=True)


def study_box(repeats: int, count: int, n: int) -> None:
    truth = true_failure(MODEL.design)
    print("\n| seed | rejected | failed | narrowing | failure bounds | all hold the truth |")
    print("|---|---|---|---|---|---|")
    for seed in range(repeats):
        result = calibrate(Space(MODEL.space).sample(count, seed), seed, n)
        table = result.assess_reliability(MODEL, MODEL.design, **QUIETLY).failure.table
        ranking = ", ".join(f"{e} {score:.2f}" for e, score in result.ranking["narrowing"].items())
        bounds = f"{table.at['any', 'lower']:.3f} to {table.at['any', 'upper']:.3f}"
        cells = f"{len(result.rejected) / count:.1%} | {len(result.failed)} | {ranking} | {bounds}"
        print(f"| {seed} | {cells} | {holds(table, truth)} |", flush=True)


def study_design(repeats: int, count: int, n: int, iterations: int) -> None:
    start = true_failure(MODEL.design)["any"]
    print("\n| seed | objective | its value | true failure probability |\n|---|---|---|---|")
    for seed in range(repeats):
        result = calibrate(Space(MODEL.space).sample(count, seed), seed, n)
        for objective in ("best_case", "worst_case"):
            found = result.optimise_design(
                MODEL, MODEL.design, objective=objective, iterations=iterations, **QUIETLY
            )
            value = f"{found.start_value:.3f} to {found.value:.3f}"
            true = f"{start:.3f} to {true_failure(found.design)['any']:.3f}"
            print(f"| {seed} | {objective} | {value} | {true} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["truth", "box", "design"])
    parser.add_argument("--quick", action="store_true", help="one small repeat of each part")
    options = parser.parse_args()
    parts, quick = options.parts or ["truth", "box", "design"], options.quick
    if "truth" in parts:
        study_truth(*((1, 20) if quick else (200, 100)))
    if "box" in parts:
        study_box(*((1, 16, 20) if quick else (3, 512, 100)))
    if "design" in parts:
        study_design(*((1, 16, 20, 1) if quick else (2, 256, 100, 8)))


if __name__ == "__main__":
    main()
