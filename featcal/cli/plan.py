"""`featcal plan`: how many runs it takes to reject a wrong candidate."""

import inspect
from pathlib import Path
from typing import Any

from featcal.calibration.planning import plan
from featcal.cli.terminal import print_table, say
from featcal.core.storage import write_csv

_DEMO_DISTANCE = 0.2


def run(config: dict[str, Any], output_dir: Path) -> None:
    options = {name: config[name] for name in inspect.signature(plan).parameters}
    if options["distance"] is None and options["mean_difference"] is None:
        options["distance"] = _DEMO_DISTANCE
    planned = plan(**options)
    print_table(planned.table.astype({"n_observed": float, "n_simulations": float}))
    say(planned.summary())
    write_csv(output_dir / "plan.csv", planned.table)
    say(f"\nTable: {output_dir / 'plan.csv'}")
