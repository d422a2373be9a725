"""Where the search may go, and how it measures distance from the fitted parameters."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from featcal.core.checks import FloatArray
from featcal.input_bias.family import SCALE_FORMS, Form, scipy_name
from featcal.input_bias.models import (
    InputModel,
    Parameter,
    blocks,
    fitted_values,
    for_simulator,
    from_scipy,
    parameters_of,
    to_scipy,
)

DISTANCES = ("likelihood", "euclidean")
# Standard errors. The data rule out anything farther, and a simulator may not survive it.
REACH = 10
# The search stops this share of the way short of a domain's end, such as a rate of 0.
_MARGIN = 0.01


@dataclass(frozen=True, eq=False)
class Region:
    """Points are in the search's own coordinates, which `forms` relate to scipy's."""

    models: Sequence[InputModel]
    forms: Sequence[Form]
    centre: FloatArray
    errors: FloatArray
    lower: FloatArray
    upper: FloatArray
    information: FloatArray
    weights: FloatArray

    def params(self, point: FloatArray) -> FloatArray:
        """The simulator's values. Clipping undoes the rounding of a point that is on a bound."""
        low, high = np.transpose([parameter.bounds for parameter in parameters_of(self.models)])
        return np.clip(for_simulator(self.models, to_scipy(self.forms, point)), low, high)

    def allows(self, point: FloatArray) -> bool:
        """Some families tie their parameters together, which bounds cannot express."""
        values = to_scipy(self.forms, point)
        pairs = zip(self.models, blocks(self.models), strict=True)
        return all(model.family.allows(values[block]) for model, block in pairs)

    def distances(self, point: FloatArray) -> FloatArray:
        """How far each input is from its fit, in standard errors."""
        move = point - self.centre
        return np.sqrt([move[b] @ self.information[b, b] @ move[b] for b in blocks(self.models)])


def make_region(models: Sequence[InputModel], resampled: FloatArray, distance: str) -> Region:
    parameters = parameters_of(models)
    # On the log scale the answer is the same whether the simulator takes a rate or a mean.
    forms = [
        SCALE_FORMS["log_scale"]
        if distance == "likelihood" and scipy_name(parameter.written_as) == "scale"
        else parameter.form
        for parameter in parameters
    ]
    centre, points = from_scipy(forms, fitted_values(models)), from_scipy(forms, resampled)
    # A tied extreme is in every resample, which leaves an end of a support no spread at all.
    errors = np.maximum(points.std(axis=0, ddof=1), 1e-9 * np.where(centre == 0, 1, abs(centre)))
    information = linalg.block_diag(
        *(
            _information(model, forms[block], centre[block], errors[block], points[:, block])
            for model, block in zip(models, blocks(models), strict=True)
        )
    )
    domains = [model.family.domains[free] for model in models for free in model.family.free]
    limits = [_limits(*items) for items in zip(parameters, domains, forms, centre, strict=True)]
    low, high = np.transpose(limits)
    start = np.clip(centre, low, high)
    lower, upper = np.maximum(low, start - REACH * errors), np.minimum(high, start + REACH * errors)
    weights = information if distance == "likelihood" else np.eye(len(centre))
    return Region(models, forms, centre, errors, lower, upper, information, weights)


def _limits(
    parameter: Parameter, domain: tuple[float, float], form: Form, centre: float
) -> tuple[float, float]:
    with np.errstate(divide="ignore"):
        low, high = np.sort(form.from_scipy(parameter.form.to_scipy(np.array(parameter.bounds))))
        least, most = np.sort(form.from_scipy(np.array(domain)))
    start = min(max(centre, low), high)
    if np.isfinite(least):
        low = max(low, least + _MARGIN * (start - least))
    if np.isfinite(most):
        high = min(high, most - _MARGIN * (most - start))
    return low, high


def _information(
    model: InputModel,
    forms: Sequence[Form],
    centre: FloatArray,
    errors: FloatArray,
    points: FloatArray,
) -> FloatArray:
    """The curvature of the sample's log-likelihood: its observed information."""

    def cost(move: FloatArray) -> float:
        values = to_scipy(forms, centre + move * errors)
        return float(-model.family.log_density(model.sample, values).sum())

    steps = np.eye(len(centre)) / 4
    curvature = np.empty_like(steps)
    for i, j in itertools.combinations_with_replacement(range(len(centre)), 2):
        both, apart = steps[i] + steps[j], steps[i] - steps[j]
        curvature[i, j] = curvature[j, i] = 4 * (
            cost(both) + cost(-both) - cost(apart) - cost(-apart)
        )
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] < 1e-6:
        # At an end of its support a likelihood has no curvature; the resamples stand in.
        correlation = np.atleast_2d(np.cov(points / errors, rowvar=False))
        np.fill_diagonal(correlation, 1 + 1e-6)
        return np.asarray(np.linalg.inv(correlation) / np.outer(errors, errors))
    return curvature / np.outer(errors, errors)
