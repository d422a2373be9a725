"""`featcal discrepancy`: intervals for the real system, from a wrong simulator and some data."""

from pathlib import Path
from typing import Any

import pandas as pd

from featcal.cli.components import (
    Config,
    call,
    demonstration_rng,
    finish,
    load_quantity,
    load_simulator,
)
from featcal.cli.terminal import say
from featcal.core.errors import InputError
from featcal.discrepancy import learn_discrepancy
from featcal.observed import read_table


def discrepancy(config: Config, output_dir: Path) -> None:
    simulator = load_simulator(config["simulator"])
    design = _design(config["design"])
    observed = _table(config["observed"], "observed")
    if observed is None:
        observed = _demonstration(config)
        design = {"servers": range(10, 26)} if design is None else design
    quantity = load_quantity(config["quantity"])
    result = call(
        learn_discrepancy, config, output_dir, simulator, observed, design, quantity=quantity
    )
    finish(result, config, output_dir)


def _table(section: Any, name: str) -> pd.DataFrame | str | None:
    """The table's path; or the table itself, if it must be read with options."""
    options = dict(section) if isinstance(section, dict) else {"path": section}
    path = options.pop("path", None)
    if path is None and options:
        raise InputError(f"{name}.{next(iter(options))} is set, but {name}.path is not.")
    if path is None:
        return None
    return read_table(str(path), **options) if options else str(path)


def _design(section: Any) -> Any:
    if isinstance(section, list):
        return section
    if isinstance(section, dict) and section.get("path") is None:
        return {name: values for name, values in section.items() if name != "path"} or None
    return _table(section, "design")


def _demonstration(config: Config) -> pd.DataFrame:
    """The paper's experiment: ten observations each with 10 to 24 servers."""
    if config["simulator"] != {"_target_": "featcal.simulators.CallCentreModel"} or config["fixed"]:
        raise InputError(
            "Give the real observations with observed.path=FILE: a table with a row for each "
            "observation, and columns for the design variables and the output."
        )
    from featcal.simulators.call_centre import CallCentreSystem

    say("No observed.path: as a demonstration, observing the built-in call centre.")
    rng = demonstration_rng(config)
    rows = [
        (servers, wait)
        for servers in range(10, 25)
        for wait in CallCentreSystem()({"servers": servers}, 10, rng)
    ]
    return pd.DataFrame(rows, columns=["servers", "wait"])
