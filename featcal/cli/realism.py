"""`featcal realism`: the stylized facts of a price file."""

import dataclasses
from contextlib import suppress
from pathlib import Path
from typing import Any

from featcal.cli.components import Config, demonstration_rng, file_options, finish
from featcal.cli.terminal import say
from featcal.core.errors import InputError
from featcal.observed import Observed, dependence_warning, load_observed
from featcal.realism import RealismSettings, stylized_facts

_DEMONSTRATION_RUNS = 200


def realism(config: Config, output_dir: Path) -> None:
    path, options = file_options(config["observed"])
    if path is None and options:
        raise InputError(f"observed.{next(iter(options))} needs a file: set observed.path.")
    observed = _demonstration(config) if path is None else _read(path, options)
    runs = observed.array("realism")
    for note in observed.notes:
        if runs.ndim > 1 or not note.startswith("Read "):  # a column is one series here
            say(note)

    settings = {field.name: config[field.name] for field in dataclasses.fields(RealismSettings)}
    for name in ("series", "step_seconds"):
        if settings[name] is None:
            settings[name] = getattr(observed, name)
    result = stylized_facts(runs, **settings)
    # Dependence between runs threatens a calibration's guarantee, and there is none here.
    irrelevant = dependence_warning(runs)
    result.warnings += [warning for warning in observed.warnings if warning != irrelevant]
    finish(result, config, output_dir)


def _read(path: Any, options: dict[str, Any]) -> Observed:
    """With bid and ask where the file has them, so that there is a spread to measure."""
    if not options.keys() & {"output", "transform"}:
        with suppress(InputError):  # any real fault is raised again below
            return load_observed(path, output="quotes", **options)
    return load_observed(path, **options)


def _demonstration(config: Config) -> Observed:
    from featcal.simulators import Market

    market, rng = Market(output="quotes"), demonstration_rng(config)
    note = f"No observed.path is given: as a demonstration, {_DEMONSTRATION_RUNS} market runs."
    return Observed(market({}, _DEMONSTRATION_RUNS, rng), [note], **market.realism_settings())
