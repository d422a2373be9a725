"""When is the baseline too small, and does the warning say so?

The oscillator's true inputs are squeezed towards the middle of their box, so that ever fewer
baseline points resemble them. Each repeat tests the truth and 7 other candidates on 100 runs.
"""

import argparse
import warnings

from featcal import Space
from featcal.core.errors import FeatcalWarning
from featcal.core.streams import stream
from featcal.robust import calibrate_robust
from featcal.simulators import Oscillator

MODEL = Oscillator()
# The share of each input's range that the truth fills, and the baseline's size.
SETTINGS = (
    (1, 100),
    (1, 1000),
    (0.5, 1000),
    (0.25, 1000),
    (0.15, 1000),
    (0.1, 1000),
    (0.05, 1000),
    (0.1, 10_000),
)


def one_repeat(spread: float, n_baseline: int, seed: int) -> tuple[bool, bool]:
    """Whether the truth was kept, and whether there was a warning."""
    inputs = MODEL.draw_inputs(100, stream(seed, "truth"))
    observed = MODEL.response({name: 1 + spread * (a - 1) for name, a in inputs.items()}, {})
    nearby = Space({name: (e - 0.4, e + 0.4) for name, e in MODEL.defaults.items()})
    candidates = [dict(MODEL.defaults), *nearby.sample(7, seed).to_dict("records")]
    result = calibrate_robust(
        MODEL, observed, candidates, MODEL.inputs, extractor="fourier", n_baseline=n_baseline,
        seed=seed, workers=1, progress=False,
    )  # fmt: skip
    return result.table["eligible"].iloc[0], any("baseline" in text for text in result.warnings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--quick", action="store_true", help="two settings, once each")
    options = parser.parse_args()
    warnings.simplefilter("ignore", FeatcalWarning)
    repeats = 1 if options.quick else options.repeats
    print("| spread | baseline runs | truth kept | warned | lost without a warning |")
    print("|---|---|---|---|---|")
    for spread, n_baseline in SETTINGS[:2] if options.quick else SETTINGS:
        found = [one_repeat(spread, n_baseline, seed) for seed in range(repeats)]
        kept, warned = (sum(column) for column in zip(*found, strict=True))
        silent = sum(not any(pair) for pair in found)
        counts = f"{kept} of {repeats} | {warned} | {silent}"
        print(f"| {spread} | {n_baseline:,} | {counts} |", flush=True)


if __name__ == "__main__":
    main()
