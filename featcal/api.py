"""The methods as users call them: with an output folder, each also writes its report."""

import functools
import importlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from featcal.core.errors import InputError
from featcal.core.result import Result, read_manifest
from featcal.core.storage import PathLike

_METHODS = {
    "calibrate": "featcal.calibration.runner",
    "search": "featcal.calibration.search",
    "audit": "featcal.calibration.audit",
    "bounds": "featcal.calibration.bounds",
    "stylized_facts": "featcal.realism",
    "calibrate_robust": "featcal.robust",
    "learn_discrepancy": "featcal.discrepancy",
    "debias": "featcal.input_bias",
}
_RESULTS = {
    "calibration": ("featcal.calibration.result", "CalibrationResult"),
    "audit": ("featcal.calibration.audit", "AuditResult"),
    "bounds": ("featcal.calibration.bounds", "BoundsResult"),
    "realism": ("featcal.realism", "RealismResult"),
    "robust": ("featcal.robust", "RobustResult"),
    "discrepancy": ("featcal.discrepancy", "DiscrepancyResult"),
    "input_bias": ("featcal.input_bias", "InputBiasResult"),
}


def load_result(folder: PathLike) -> Any:
    """The result that any of the methods stored in `folder`."""
    kind = read_manifest(folder).get("kind")
    if not isinstance(kind, str) or kind not in _RESULTS:
        raise InputError(f"{folder} holds a result of kind {kind!r}, unknown to this featcal.")
    module, name = _RESULTS[kind]
    return getattr(importlib.import_module(module), name).load(folder)


def publish(result: Result, folder: PathLike) -> Path:
    """Write `report.html` and the main plots into a run's folder."""
    from featcal.report import write_report

    return write_report(result, Path(folder) / "report.html", figures=folder)


def _reporting(method: Callable[..., Result]) -> Callable[..., Result]:
    signature = inspect.signature(method)

    @functools.wraps(method)
    def run(*args: Any, **kwargs: Any) -> Result:
        result = method(*args, **kwargs)
        if (folder := signature.bind(*args, **kwargs).arguments.get("output_dir")) is not None:
            publish(result, folder)
        return result

    run.__module__ = __name__  # so that pickle finds this function and not the one it wraps
    return run


def __getattr__(name: str) -> Callable[..., Result]:
    if name not in _METHODS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    method = _reporting(getattr(importlib.import_module(_METHODS[name]), name))
    globals()[name] = method
    return method
