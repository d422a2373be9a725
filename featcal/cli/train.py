"""`featcal train`."""

from pathlib import Path
from typing import Any

from featcal.calibration.training import train
from featcal.cli.candidates import load_candidates
from featcal.cli.components import load_extractor, load_simulator
from featcal.cli.terminal import say
from featcal.core.errors import InputError


def run(config: dict[str, Any], output_dir: Path) -> None:
    if config["models_dir"] is None:
        raise InputError("models_dir is null, so the model would be lost: name a folder.")
    simulator = load_simulator(config["simulator"])
    extractor = train(
        simulator,
        load_candidates(config, simulator),
        load_extractor(config["extractor"]),
        **{k: config[k] for k in ("models_dir", "workers", "executor", "timeout", "progress")},
    )
    if not extractor.model_paths:
        say(f"The extractor {extractor.label} needs no training.")
    for path in extractor.model_paths:
        say(f"Model: {path} ({extractor.label}, {len(extractor.feature_names)} features)")
