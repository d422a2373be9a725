"""`featcal calibrate experiment=real_market`."""

from pathlib import Path

from featcal.calibration.job.options import Options
from featcal.cli.components import Config, call, file_options, finish, load_extractor
from featcal.cli.terminal import say
from featcal.core.errors import InputError
from featcal.real_market.plan import Plan, Sample
from featcal.real_market.run import fit_market

_SETTLED = {
    "simulator": {"_target_": "featcal.simulators.Market"},
    "aggregator": {"name": "sks", "threshold": "exact"},
    "candidates": {"method": "search"},
}


def run(config: Config, output_dir: Path) -> None:
    _refuse_what_has_no_effect(config)
    options = call(Options, config, output_dir, truth=config["truth"] or None, models_dir=None)
    path, reading = file_options(config["observed"])
    if path is None:
        raise InputError("Give the quotes: observed.path=FILE, or a folder of days.")
    if "n_runs" in reading:
        reading.setdefault("max_runs", reading.pop("n_runs"))
    sample = Sample.read(path, reading, config["dependence"], load_extractor(config["extractor"]))
    plan = Plan.of(sample, config["space"], config["fixed"], config["held_out"])
    for line in (*sample.quotes.notes, plan.data_line(), *plan.box_lines()):
        say(line)
    result = fit_market(plan, config["candidates"]["budget"], options)
    shown = result.intervals()[["best", "low", "high", "box_low", "box_high", "pinned_down"]]
    finish(result, config, output_dir, shown.reset_index())


def _refuse_what_has_no_effect(config: Config) -> None:
    changed = [key for key in ("realism", "constraints") if config.get(key)]
    for group, settled in _SETTLED.items():
        changed += [group for key, value in settled.items() if config[group].get(key) != value]
    changed += [f"simulator.{key}" for key in config["simulator"] if key != "_target_"]
    if changed:
        raise InputError(
            f"experiment=real_market has its own market, test and search, so {changed[0]} cannot "
            "be set. Change the box with space.NAME=[LOW,HIGH] or fixed.NAME=VALUE."
        )
