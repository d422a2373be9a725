"""Where a forecast's runs are made, and how the parameters' uncertainty enters it.

The runs are made at the posterior's draws, and the regression is given their parameters. The data's
history is then joined with fresh draws, so that it does not count twice.

One short run can be read whole. The runs then fill a wide set evenly, so that a regression on the
history alone is Bayes' rule too. That may know more than the fit did, and the sharper one is kept.
"""

import math
import warnings

import numpy as np
from scipy.stats import chi2

from featcal.core.checks import FloatArray
from featcal.core.errors import FeatcalWarning
from featcal.core.streams import stream
from featcal.execution.run import Run
from featcal.features.contrastive import encode
from featcal.features.predictions import pairs, standardised
from featcal.inference.result import InferenceResult
from featcal.space.level_set import LevelSet

_LEFT_OUT = 1e-3  # of the posterior, by the wide set
_MOST_PRODUCTS = 40


def design_of(
    result: InferenceResult, count: int, is_read_whole: bool, job: Run
) -> tuple[FloatArray, list[tuple[FloatArray, FloatArray]]]:
    """The points to run at; and choices of their terms, each with the same of the posterior."""
    with warnings.catch_warnings(record=True, action="always", category=FeatcalWarning) as said:
        points = posterior = result.space.to_unit(result.posterior(count, seed=job.seed))
    job.warn(*result.warnings, *(str(each.message) for each in said))
    if is_read_whole:
        search, edge = result.learned.search, math.sqrt(chi2.isf(_LEFT_OUT, points.shape[1]))
        cloud = search.domain.lattice.snap(LevelSet(search, result.learned.cloud, edge).cloud)
        cloud = stream(job.seed, "wide set").permutation(cloud[search.domain.allows(cloud)])
        points = np.resize(cloud, points.shape) if len(cloud) else points
    places = standardised(encode(np.vstack([points, posterior]), result.space.levels))
    first, second = pairs(places.shape[1], _MOST_PRODUCTS)
    own, fresh = np.split(np.hstack([places, places[:, first] * places[:, second]]), 2)
    return points, [(own, fresh), *[(own[:, :0], fresh[:, :0])] * is_read_whole]
