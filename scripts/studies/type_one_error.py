"""How often each aggregator and threshold rejects the truth, and whether it warns of that."""

import argparse
import math
from collections.abc import Callable

import numpy as np
from scipy import stats

from featcal.aggregators import make_aggregator
from featcal.core.streams import stream

ALPHA = 0.05
N_FEATURES = 10
DEFAULTS = ("sks:exact", "ssmd:permutation", "esmd:permutation")
OTHERS = ("sks:permutation", "sks:two_sample", "sks:one_sample", "ssmd:normal", "esmd:chi_square")

FEATURES: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "Gaussian": lambda rng, n: rng.normal(size=(n, N_FEATURES)),
    "skewed": lambda rng, n: rng.lognormal(0, 1.5, size=(n, N_FEATURES)),
    "tied": lambda rng, n: 0.1 * rng.poisson(np.geomspace(0.05, 5, N_FEATURES), (n, N_FEATURES)),
}
CASES = [
    *((kind, size, size) for kind in ("skewed", "tied") for size in (20, 50, 100)),
    ("Gaussian", 500, 500),
]


def rejections(spec: str, kind: str, n_x: int, n_y: int, repeats: int) -> tuple[int, int]:
    """How many repeats rejected the truth, and how many warned. All rules see the same runs."""
    aggregator = make_aggregator(spec)
    runs, shuffles = stream(0, "runs", kind, n_x, n_y), stream(0, "shuffles", kind, n_x, n_y)
    rejected = warned = 0
    for _ in range(repeats):
        reference = aggregator.prepare(FEATURES[kind](runs, n_x))
        rejected += not reference.compare(FEATURES[kind](runs, n_y), ALPHA, shuffles).eligible
        warned += bool(reference.warnings(n_y, ALPHA))
    return rejected, warned


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few repeats, to check that it runs")
    parser.add_argument("--repeats", type=int, default=2000)
    arguments = parser.parse_args()
    repeats = 3 if arguments.quick else arguments.repeats
    specs = (*DEFAULTS, *OTHERS)
    # One limit for all the default cells together, so that chance alone passes 99 times in 100.
    limit = stats.binom.isf(0.01 / (len(DEFAULTS) * len(CASES)), repeats, ALPHA)
    error = math.sqrt(ALPHA * (1 - ALPHA) / repeats)
    print(f"Share of {repeats:,} repeats rejected at alpha = {ALPHA}, with K = {N_FEATURES}.")
    print(f"Standard error {error:.4f} at alpha. * marks a warning in most repeats.\n")
    print(f"| features | N | n | {' | '.join(specs)} |\n{'|---' * (3 + len(specs))}|")
    worst = 0
    for kind, n_x, n_y in CASES:
        counts = {spec: rejections(spec, kind, n_x, n_y, repeats) for spec in specs}
        worst = max(worst, *(counts[spec][0] for spec in DEFAULTS))
        cells = (
            f"{rejected / repeats:.3f}{'*' if 2 * warned > repeats else ''}"
            for rejected, warned in counts.values()
        )
        print(f"| {kind} | {n_x} | {n_y} | {' | '.join(cells)} |", flush=True)
    if worst > limit:
        raise SystemExit(f"A default threshold rejected the truth {worst} times in {repeats}.")


if __name__ == "__main__":
    main()
