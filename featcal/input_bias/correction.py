"""The method's two halves: the bootstrap estimate of the bias, and the recalibration."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from featcal.core.checks import FloatArray
from featcal.core.errors import SimulatorError
from featcal.input_bias.bootstrap import Bootstrap
from featcal.input_bias.gradients import InternalGradient
from featcal.input_bias.models import fitted_values, for_simulator
from featcal.input_bias.region import Region, make_region
from featcal.input_bias.response import Estimate, Response, RunFailedError
from featcal.input_bias.search import Outcome, Search


@dataclass(frozen=True, kw_only=True)
class Settings:
    n_bootstrap: int = 1000
    alpha: float = 0.05
    tolerance: float | None = None
    max_iterations: int = 50
    distance: str = "likelihood"
    internal: InternalGradient | None = None
    require_internal: bool = False


class Bias(NamedTuple):
    value: float
    error: float
    simulation_error: float  # the part of `error` that more runs would remove
    half_width: float  # of the paper's interval (10) around the target


@dataclass(frozen=True, eq=False)
class Correction:
    """`fitted` and `recalibrated` are the simulator's values, `resampled` scipy's."""

    region: Region
    fitted: FloatArray
    fitted_runs: FloatArray
    resampled: FloatArray
    resampled_runs: FloatArray
    bias: Bias
    target: float
    tolerance: float
    outcome: Outcome

    @property
    def is_corrected(self) -> bool:
        return self.outcome.status == "corrected"

    @property
    def point(self) -> FloatArray:
        return self.outcome.iterates[-1 if self.is_corrected else 0].point

    @property
    def output(self) -> float:
        return self.outcome.iterates[-1 if self.is_corrected else 0].output

    @property
    def recalibrated(self) -> FloatArray:
        return self.region.params(self.point) if self.is_corrected else self.fitted


def correct(bootstrap: Bootstrap, response: Response, settings: Settings) -> Correction:
    models = bootstrap.models
    fitted = for_simulator(models, fitted_values(models))
    try:
        fitted_runs = response.runs(fitted[None], "the fit")[0]
    except RunFailedError as error:
        raise SimulatorError(f"With the fitted parameters, {error}") from None
    resampled = bootstrap.estimates(settings.n_bootstrap)
    try:
        resampled_runs = response.runs(for_simulator(models, resampled), "resamples")
    except RunFailedError as error:
        raise SimulatorError(
            f"With a resample's parameters, {error} The bias is a mean over all resamples, so "
            "none can be left out: the simulator has to run wherever the data allow."
        ) from None
    bias = estimate_bias(fitted_runs, resampled_runs, settings.alpha)
    target = float(fitted_runs.mean()) - bias.value
    tolerance = bias.half_width if settings.tolerance is None else settings.tolerance
    region = make_region(models, resampled, settings.distance)
    search = Search(
        response,
        region,
        target,
        tolerance,
        settings.max_iterations,
        settings.internal,
        settings.require_internal,
    )
    outcome = search.run(fitted_runs)
    return Correction(
        region, fitted, fitted_runs, resampled, resampled_runs, bias, target, tolerance, outcome
    )


def estimate_bias(fitted_runs: FloatArray, resampled_runs: FloatArray, alpha: float) -> Bias:
    changes = resampled_runs - fitted_runs
    over_resamples = Estimate.of(changes.mean(axis=1))
    over_runs = Estimate.of(changes.mean(axis=0))
    quantile = special.stdtrit(len(changes) - 1, 1 - alpha / 2)
    return Bias(
        over_resamples.value,
        float(np.hypot(over_resamples.error, over_runs.error)),
        over_runs.error,
        float(quantile * over_resamples.error),
    )
