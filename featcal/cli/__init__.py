"""The `featcal` command: the only package that knows Hydra."""

import pkgutil
from collections.abc import Callable

# By name: the module that has a function of that name, and the command's purpose.
COMMANDS = {
    "infer": ("calibrate", "find the best point and each parameter's interval"),
    "calibrate": ("calibrate", "find the parameter values that could have produced the data"),
    "train": ("preparing", "train a feature extractor and store it"),
    "report": ("questions", "rebuild a run's report, also at another alpha"),
    "compare": ("stored", "rank fitted models, and test each against its rivals"),
    "forecast": ("stored", "give quantiles of what follows the observed run"),
    "intervals": ("questions", "show an inference's intervals, also robust ones, and its outliers"),
    "posterior": ("questions", "draw from an inference's approximate posterior"),
    "directions": ("questions", "show which combinations of parameters a set pins down"),
    "bounds": ("stored", "bound a performance measure over an eligibility set"),
    "audit": ("preparing", "measure Type I error and power for your simulator"),
    "plan": ("preparing", "work out how many runs a given difference needs"),
    "realism": ("realism", "measure the stylized facts of a price file"),
    "robust": ("robust", "calibrate when an input's distribution is unknown"),
    "discrepancy": ("discrepancy", "predict the real system from a wrong model and a little data"),
    "debias": ("debias", "remove the bias that estimated inputs cause"),
}


def load_command(name: str) -> Callable[..., None]:
    return pkgutil.resolve_name(f"featcal.cli.{COMMANDS[name][0]}:{name}")
