"""How often the warning on correlated runs fires, for independent and for dependent runs."""

import argparse

import numpy as np

from featcal.core.checks import FloatArray
from featcal.core.streams import stream
from featcal.observed import dependence_warning


def draw_runs(n_runs: int, correlation: float, rng: np.random.Generator) -> FloatArray:
    """Runs of 100 normal returns, whose log volatility is AR(1) from run to run."""
    levels = rng.normal(size=n_runs)
    for i in range(1, n_runs):
        levels[i] = correlation * levels[i - 1] + np.sqrt(1 - correlation**2) * levels[i]
    return np.exp(0.5 * levels)[:, None] * rng.normal(size=(n_runs, 100))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    repeats = 3 if parser.parse_args().quick else 500
    correlations = (0.0, 0.3, 0.6)
    print("| runs | " + " | ".join(f"correlation {value:g}" for value in correlations) + " |")
    print("|---" * (len(correlations) + 1) + "|")
    for n_runs in (30, 65, 250):
        cells = []
        for correlation in correlations:
            rng = stream(0, "dependence study", n_runs, correlation)
            samples = (draw_runs(n_runs, correlation, rng) for _ in range(repeats))
            rate = np.mean([dependence_warning(runs) is not None for runs in samples])
            cells.append(f"{rate:.1%} ± {np.sqrt(rate * (1 - rate) / repeats):.1%}")
        print(f"| {n_runs} | " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
