"""The experiments of Lam, Zhang and Plumlee on their call centre, with our intervals and theirs.

`coverage`: the means, and the coverage and width of the default interval, with and without bumps.
`tables`: their Tables 1 to 6, with their regression and with ours. Needs the discrepancy extra.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from featcal.core.errors import FeatcalWarning
from featcal.core.streams import stream
from featcal.discrepancy import Moments, learn_discrepancy
from featcal.simulators.call_centre import CallCentreModel, CallCentreSystem

SERVERS = np.arange(10, 26)
OBSERVED = slice(0, 15)  # nothing is observed with 25 servers
REPEATS = 10
# The data-only column of the paper's Table 2.
PAPER_WIDTHS = np.array([
    7.488, 6.005, 5.527, 4.751, 4.490, 3.878, 3.582, 2.987,
    2.791, 2.533, 2.274, 2.112, 1.831, 1.673, 1.501, np.nan,
])  # fmt: skip
# Height, centre and standard deviation of a Gaussian bump added to the real system's output.
BUMPS = [(1.0, 17, 2.0), (2.0, 17, 2.0), (1.0, 21, 1.5), (2.0, 13, 1.5), (2.0, 17, 1.0)]
SHORT_NAMES = {
    "data": "D",
    "additive": "R1",
    "additive_moments": "O1",
    "scaled": "R2",
    "scaled_moments": "O2",
}


class Experiment:
    """Fresh observations and simulations, shared by every method that is tried on them."""

    def __init__(self, seed: int, number: int, n_simulations: int | None) -> None:
        rng = stream(seed, "truth", number)
        self.waits = np.array(
            [CallCentreSystem()({"servers": x}, REPEATS, rng) for x in SERVERS[OBSERVED]]
        )
        self._options = {"seed": int(rng.integers(2**32)), "n_simulations": n_simulations}
        self._runs: dict[int, np.ndarray] = {}

    def simulate(self, params: Mapping[str, Any], n: int, rng: np.random.Generator) -> np.ndarray:
        if params["servers"] not in self._runs:
            self._runs[params["servers"]] = CallCentreModel()(params, n, rng)
        return self._runs[params["servers"]]

    def intervals(self, bump: Any = 0.0, **options: Any) -> dict[str, np.ndarray]:
        """Each method's lower and upper limits."""
        waits = self.waits + np.broadcast_to(bump, SERVERS.shape)[OBSERVED, None]
        observed = {"servers": SERVERS[OBSERVED].repeat(REPEATS), "wait": waits.ravel()}
        result = learn_discrepancy(
            self.simulate, observed, {"servers": SERVERS}, workers=1, **self._options, **options
        )
        limits = result.by_method[["lower", "upper"]].to_numpy().reshape(-1, len(SERVERS), 2)
        return dict(zip(result.by_method["method"].unique(), limits, strict=True))


def coverage(limits: list[np.ndarray], truth: np.ndarray) -> np.ndarray:
    """A missing interval counts as a miss."""
    lower, upper = np.transpose(limits, (2, 0, 1))
    shares = ((lower <= truth) & (truth <= upper)).mean(axis=0)
    return np.where(np.isnan(lower).all(axis=0), np.nan, shares)


def width(limits: list[np.ndarray]) -> np.ndarray:
    return pd.DataFrame(np.diff(limits)[..., 0]).mean().to_numpy()


def show(title: str, columns: Mapping[str, Iterable[Any]], digits: int = 3) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.{digits}f}"
        return str(value)

    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in zip(*columns.values(), strict=True):
        print(f"| {' | '.join(map(cell, row))} |", flush=True)


def means(seed: int, runs: int) -> tuple[np.ndarray, np.ndarray]:
    columns: dict[str, Any] = {"servers": SERVERS}
    for name, simulator in (("model", CallCentreModel()), ("real", CallCentreSystem())):
        samples = (simulator({"servers": x}, runs, stream(seed, name, x)) for x in SERVERS)
        columns[name], spreads = np.transpose([(waits.mean(), waits.std()) for waits in samples])
        columns[f"{name}'s standard error"] = spreads / np.sqrt(runs)
    show(f"Mean waits, from {runs:,} runs each", columns, digits=4)
    return columns["model"], columns["real"]


def study_coverage(truth: np.ndarray, experiments: int, seed: int) -> None:
    bumps = {
        f"height {height:g} at {centre}, spread {spread:g}": height
        * np.exp(-0.5 * ((SERVERS - centre) / spread) ** 2)
        for height, centre, spread in BUMPS
    }
    limits, normal_widths = defaultdict(list), []
    for number in range(experiments):
        experiment = Experiment(seed, number, n_simulations=None)
        for name, values in experiment.intervals(compare="scaled").items():
            limits[name].append(values)
        for name, bump in bumps.items():
            limits[name].append(experiment.intervals(bump)["additive"])
        normal_widths.append(2 * 1.959964 * experiment.waits.std(axis=1, ddof=1) / np.sqrt(REPEATS))
    normal = np.append(np.mean(normal_widths, axis=0), np.nan)
    show(
        f"The default interval over {experiments:,} experiments",
        {
            "servers": SERVERS,
            "coverage": coverage(limits["additive"], truth),
            "coverage with the first bump": coverage(
                limits[next(iter(bumps))], truth + next(iter(bumps.values()))
            ),
            "width": width(limits["additive"]),
            "data only, normal": normal,
            "the paper's": PAPER_WIDTHS,
            "ours / the paper's": normal / PAPER_WIDTHS,
        },
    )
    added = {"additive": 0.0, "scaled": 0.0, "data": 0.0, **bumps}
    shares = [coverage(limits[name], truth + bump) for name, bump in added.items()]
    widths = np.array([width(limits[name])[OBSERVED].mean() for name in added])
    show(
        "Over all points (a bump's row is for the additive method; widths over 10 to 24)",
        {
            "method or bump": added,
            "lowest coverage": map(np.nanmin, shares),
            "mean coverage": map(np.nanmean, shares),
            "width / data only, normal": widths / np.nanmean(normal),
            "width / data only, Student": widths / widths[2],
        },
    )


def study_tables(model: np.ndarray, truth: np.ndarray, experiments: int, seed: int) -> None:
    """Tables 1 and 2, 3 and 4, and 5 and 6 come from the same experiments."""
    for smoother, covariance in (("paper", "independent"), ("spline", "full")):
        limits = defaultdict(list)
        for number in range(experiments):
            experiment = Experiment(seed, number, 10_000 if smoother == "paper" else None)
            for powers, root in ((10, 10), (3, 2), (3, 3), (6, 6)):
                answers = experiment.intervals(
                    smoother=smoother,
                    moments=Moments(powers=powers, root=root, covariance=covariance),
                    compare="all" if root in (10, 2) else "O1",
                )
                for method in answers.keys() & SHORT_NAMES:
                    limits[SHORT_NAMES[method], powers, root].append(answers[method])
        sensitivity = {name: limits[name, 3, 3] for name in ("D", "R1")} | {
            f"O1 ({powers}, {root})": limits["O1", powers, root]
            for powers, root in ((3, 3), (6, 6), (10, 10), (3, 2))
        }
        tables = {
            1: {name: limits[name, 10, 10] for name in SHORT_NAMES.values()},
            3: {name: limits[name, 3, 2] for name in SHORT_NAMES.values()},
            5: sensitivity,
        }
        how = f"smoother={smoother}, covariance={covariance}, {experiments} experiments"
        for number, columns in tables.items():
            shares = {name: coverage(values, truth) for name, values in columns.items()}
            widths = {name: width(values) for name, values in columns.items()}
            show(f"Table {number}: coverage ({how})", {"servers": SERVERS, **shares}, digits=2)
            show(
                f"Table {number + 1}: widths ({how})",
                {"servers": SERVERS, **widths, "S": np.abs(model - truth)},
            )
        bounds = np.array([values for key, values in limits.items() if key[0].startswith("O")])
        print(f"\nMoment problems without an answer: {np.isnan(bounds).mean():.2%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["coverage", "tables"], default="coverage")
    parser.add_argument("--experiments", type=int, help="by default 1000, or 100 for the tables")
    parser.add_argument("--runs", type=int, default=400_000, help="for each true mean")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", FeatcalWarning)
    model, truth = means(options.seed, 2_000 if options.quick else options.runs)
    experiments = 1 if options.quick else options.experiments
    if options.part == "coverage":
        study_coverage(truth, experiments or 1000, options.seed)
    else:
        study_tables(model, truth, experiments or 100, options.seed)


if __name__ == "__main__":
    main()
