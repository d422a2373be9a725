"""The commands that prepare a calibration, and read no data: `plan`, `audit` and `train`."""

from pathlib import Path

import featcal
from featcal.cli.candidates import NoCandidatesError, load_candidates, load_truth
from featcal.cli.components import Config, call, finish, load_extractor, load_simulator
from featcal.cli.terminal import print_table, say
from featcal.core.errors import InputError
from featcal.core.storage import write_csv
from featcal.space.space import Space

_DEMO_DISTANCE = 0.2


def plan(config: Config, output_dir: Path) -> None:
    if config["distance"] is None and config["mean_difference"] is None:
        config = config | {"distance": _DEMO_DISTANCE}
    planned = call(featcal.plan, config, output_dir)
    print_table(planned.table.astype({"n_observed": float, "n_simulations": float}))
    say(planned.summary())
    write_csv(output_dir / "plan.csv", planned.table)
    say(f"\nTable: {output_dir / 'plan.csv'}")


def audit(config: Config, output_dir: Path) -> None:
    simulator = load_simulator(config["simulator"])
    try:
        candidates = load_candidates(config, simulator)
    except NoCandidatesError:  # then only the Type I error is measured
        candidates = None
    if isinstance(candidates, Space):
        raise InputError("An audit measures power against chosen candidates, not a search.")
    truth = load_truth(config, simulator, candidates.names if candidates else ())
    extractor = load_extractor(config["extractor"])
    result = call(
        featcal.audit, config, output_dir, simulator, truth, candidates, extractor=extractor
    )
    finish(result, config, output_dir)
    if result.table["repeats"].iloc[0] == 0:
        raise InputError(result.summary())


def train(config: Config, output_dir: Path) -> None:
    if config["models_dir"] is None:
        raise InputError("models_dir is null, so the model would be lost: name a folder.")
    simulator = load_simulator(config["simulator"])
    candidates, spec = load_candidates(config, simulator), load_extractor(config["extractor"])
    extractor = call(featcal.train, config, output_dir, simulator, candidates, spec)
    if not extractor.model_paths:
        say(f"The extractor {extractor.label} needs no training.")
    for path in extractor.model_paths:
        say(f"Model: {path} ({extractor.label}, {len(extractor.feature_names)} features)")
