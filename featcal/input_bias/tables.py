"""A finished correction, as the result's tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from featcal.input_bias.accuracy import Accuracy
from featcal.input_bias.correction import Correction
from featcal.input_bias.models import InputModel, blocks, for_simulator, parameter_names

_QUANTILES = 100


def parameter_table(correction: Correction) -> pd.DataFrame:
    models = correction.region.models
    rows = [
        (parameter.name, model.name, model.family.label, parameter.written_as, len(model.sample))
        for model in models
        for parameter in model.parameters
    ]
    columns = ["parameter", "input", "family", "family_parameter", "sample_size"]
    return pd.DataFrame(rows, columns=columns).assign(
        fitted=correction.fitted,
        standard_error=for_simulator(models, correction.resampled).std(axis=0, ddof=1),
        recalibrated=correction.recalibrated,
        change=correction.recalibrated - correction.fitted,
    )


def input_table(correction: Correction) -> pd.DataFrame:
    region, gradients = correction.region, correction.outcome.gradients
    effects = np.zeros(len(region.centre))
    if correction.is_corrected and gradients:
        effects = gradients[-1] * (correction.point - region.centre)
    total = effects.sum() or np.nan
    table = pd.DataFrame(
        {
            "input": [model.name for model in region.models],
            "sample_size": [len(model.sample) for model in region.models],
            "moved": region.distances(correction.point),
            "share": [effects[block].sum() / total for block in blocks(region.models)],
        }
    )
    return table.sort_values("moved", ascending=False, kind="stable", ignore_index=True)


def accuracy_table(before: Accuracy, after: Accuracy) -> pd.DataFrame:
    table = pd.DataFrame([before, after], index=["before", "after"])
    return table.assign(mse=[before.mse, after.mse])


def history_table(correction: Correction) -> pd.DataFrame:
    region, iterates = correction.region, correction.outcome.iterates
    steps = pd.DataFrame(
        {
            "iteration": range(len(iterates)),
            "output": [iterate.output for iterate in iterates],
            "gap": [iterate.output - correction.target for iterate in iterates],
            "halvings": [iterate.halvings for iterate in iterates],
            "bounded": [iterate.bounded for iterate in iterates],
        }
    )
    values = [correction.fitted, *(region.params(iterate.point) for iterate in iterates[1:])]
    names = parameter_names(region.models)
    labels = [f"{name} (parameter)" if name in steps else name for name in names]
    return pd.concat([steps, pd.DataFrame(values, columns=labels)], axis=1)


def quantile_table(models: Sequence[InputModel]) -> pd.DataFrame:
    tables = []
    for model in models:
        size, family = len(model.sample), model.family
        ranks = np.linspace(0, size - 1, min(size, _QUANTILES)).round().astype(int)
        fitted = family.distribution.ppf((ranks + 0.5) / size, **family.arguments(model.fitted))
        columns = {"input": model.name, "observed": np.sort(model.sample)[ranks], "fitted": fitted}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
