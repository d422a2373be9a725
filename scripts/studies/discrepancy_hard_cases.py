"""Coverage of discrepancy learning away from the paper's example, where the truth is known."""

import argparse
import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from featcal.core.errors import FeatcalWarning
from featcal.core.streams import stream
from featcal.discrepancy import learn_discrepancy

Curve = Callable[..., Any]
Draw = Callable[[np.random.Generator, float, int], np.ndarray]


def normal(spread: float) -> Draw:
    return lambda rng, mean, n: rng.normal(mean, spread, n)


def gamma(shape: float) -> Draw:
    return lambda rng, mean, n: rng.gamma(shape, mean / shape, n)


def lognormal(rng: np.random.Generator, mean: float, n: int) -> np.ndarray:
    return mean * rng.lognormal(-0.5, 1.0, n)


def coin(rng: np.random.Generator, mean: float, n: int) -> np.ndarray:
    return (rng.random(n) < mean).astype(float)


def poisson(rng: np.random.Generator, mean: float, n: int) -> np.ndarray:
    return rng.poisson(mean, n).astype(float)


def waves(x: float) -> float:
    return 5 + 3 * np.sin(5 * x)


def bent(x: float) -> float:
    return waves(x) + np.cos(4 * x)


def line(count: int, low: float = 0.0, high: float = 1.0) -> np.ndarray:
    return np.linspace(low, high, count)[:, None]


@dataclass
class Case:
    """`model` and `real` give the means. Intervals are judged at `points` and at `between`."""

    name: str
    points: np.ndarray = field(default_factory=lambda: line(12))
    between: np.ndarray = field(default_factory=lambda: line(3, 0.23, 0.77))
    repeats: int = 10
    model: Curve = waves
    real: Curve = bent
    draw: Draw = field(default_factory=lambda: normal(1.0))
    method: str = "additive"


def cases() -> list[Case]:
    square = np.array(list(itertools.product(np.linspace(0, 1, 5), repeat=2)))
    cube = stream(0, "design").random((60, 3))
    queue = {
        "points": line(10, 0.5, 0.95),
        "between": line(3, 0.625, 0.875),
        "model": lambda x: 1 / (1 - x),
        "real": lambda x: 1.3 / (1 - x),
        "draw": gamma(8),
    }
    return [
        Case("smooth discrepancy"),
        Case("1,000 observations a point", repeats=1000),
        Case("2 observations a point", repeats=2),
        Case("1 observation at each of 100 points", points=line(100), repeats=1),
        Case("1 observation at each of 8 points", points=line(8), repeats=1),
        Case("4 points", points=line(4)),
        Case("3 points", points=line(3)),
        Case("2 points, discrepancy not linear", points=line(2)),
        Case("extrapolating by half the range", between=line(2, 1.25, 1.5)),
        Case("a jump of 2 standard deviations", real=lambda x: waves(x) + 2 * (x > 0.52)),
        Case("a spike at one point", real=lambda x: waves(x) + (abs(x - 0.45) < 0.01)),
        Case("queue near saturation", **queue),
        Case("queue near saturation, scaled", **queue, method="scaled"),
        Case("exponential outputs", draw=gamma(1)),
        Case("lognormal outputs", draw=lognormal),
        Case(
            "small counts",
            model=lambda x: 0.2 + 2 * x,
            real=lambda x: 0.3 + 3 * x * x,
            draw=poisson,
        ),
        Case(
            "a probability",
            model=lambda x: expit(6 * x - 3),
            real=lambda x: expit(7 * x - 4),
            draw=coin,
        ),
        Case(
            "design points from 1 to 10,000",
            points=10 ** line(9, 0, 4),
            between=10 ** line(3, 0.7, 3.3),
            model=lambda x: waves(np.log10(x) / 4),
            real=lambda x: bent(np.log10(x) / 4),
        ),
        Case(
            "two variables, 5 by 5",
            points=square,
            between=np.array([[0.1, 0.4], [0.6, 0.6]]),
            repeats=5,
            model=lambda x, y: waves(x) + y,
            real=lambda x, y: bent(x) + y + x * y,
        ),
        Case(
            "three variables, 60 scattered single observations",
            points=cube,
            between=np.full((1, 3), 0.5),
            repeats=1,
            model=lambda x, y, z: waves(x) + y * z,
            real=lambda x, y, z: bent(x) + 2 * y * z,
        ),
    ]


def study(case: Case, experiments: int, seed: int) -> str:
    names = ["x", "y", "z"][: case.points.shape[1]]
    design = pd.DataFrame(np.vstack([case.points, case.between]), columns=names)
    truth = np.array([case.real(*point) for point in design.to_numpy()])
    observed = pd.DataFrame(case.points.repeat(case.repeats, axis=0), columns=names)

    def simulator(params: Any, n: int, rng: np.random.Generator) -> np.ndarray:
        return case.draw(rng, case.model(*(params[name] for name in names)), n)

    covered, ours, theirs, warned = [], [], [], []
    for experiment in range(experiments):
        rng = stream(seed, "truth", case.name, experiment)
        means = truth[: len(case.points)]
        observed["output"] = np.concatenate([case.draw(rng, mean, case.repeats) for mean in means])
        result = learn_discrepancy(
            simulator, observed, design, method=case.method, seed=experiment, workers=1
        )
        covered.append((result.table["lower"] <= truth) & (truth <= result.table["upper"]))
        warned.append(any(not text.startswith("Extrapolation") for text in result.warnings))
        ours.append(result.widths(case.method)[: len(means)].mean())
        theirs.append(result.widths("data")[: len(means)].mean())
    coverage = np.mean(covered, axis=0)
    figures = [
        coverage.mean(),
        coverage.min(),
        coverage[len(case.points) :].mean(),
        np.mean(ours) / np.mean(theirs),
        np.mean(warned),
    ]
    cells = [f"{figure:.2f}" if np.isfinite(figure) else "" for figure in figures]
    return f"| {case.name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", FeatcalWarning)
    print("| case | mean coverage | worst point | unobserved points | width / data only | warned |")
    print("|---|---|---|---|---|---|")
    for case in cases():
        if options.only in case.name:
            print(
                study(case, 1 if options.quick else options.experiments, options.seed), flush=True
            )


if __name__ == "__main__":
    main()
