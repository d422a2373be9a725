"""How often two samples from one model are further apart than the reported noise level."""

import argparse
from typing import Any

import numpy as np

from featcal.core.streams import stream
from featcal.realism import RealismSettings, compare_facts, measure_facts
from featcal.realism.facts import FACT_NAMES
from featcal.simulators import Garch, Market


def exceedance_rates(simulator: Any, sizes: tuple[int, int], repeats: int) -> dict[str, float]:
    settings = RealismSettings(**simulator.realism_settings())
    beyond: dict[str, list[bool]] = {}
    for repeat in range(repeats):
        rng = stream(0, "realism noise", repeat)
        first, second = (measure_facts(simulator({}, n, rng), settings) for n in sizes)
        for name, fact in compare_facts(first, second, rng).items():
            beyond.setdefault(name, []).append(fact.distance > fact.noise)
    return {name: float(np.mean(outcomes)) for name, outcomes in beyond.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="5 repeats, not 1,000")
    repeats = 5 if parser.parse_args().quick else 1000
    columns = {
        "market quotes, 40 and 60 runs": exceedance_rates(
            Market(output="quotes"), (40, 60), repeats
        ),
        "GARCH, 20 and 200 runs": exceedance_rates(Garch(), (20, 200), repeats),
    }
    print(f"| fact | {' | '.join(columns)} |\n|---|---|---|")
    for name, label in FACT_NAMES.items():
        cells = [f"{rates[name]:.1%}" if name in rates else "" for rates in columns.values()]
        print(f"| {label} | {' | '.join(cells)} |")
    print(f"\n{repeats:,} repeats; standard error {np.sqrt(0.05 * 0.95 / repeats):.1%} at 5%.")


if __name__ == "__main__":
    main()
