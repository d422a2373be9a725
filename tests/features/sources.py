"""Small simulators to train on, and a measure of how well features tell two samples apart."""

import numpy as np
from scipy import stats

from featcal.features import TrainingRuns, TrainingSource, resolve_extractor

LENGTH = 150
QUICK = {"runs": 256, "epochs": 4, "batch_size": 32}


def ticks(rates, rng, length=LENGTH):
    """Returns that are mostly zero, and otherwise a few ticks."""
    shape = (len(rates), length)
    moves = rng.choice([-1, 1], shape) * rng.geometric(0.6, shape)
    return 5e-6 * moves * (rng.random(shape) < np.asarray(rates)[:, None])


def source_of(simulate, low, high, name="test"):
    """`simulate(thetas, rng)` gives a run for each theta."""

    def draw(n, seed):
        rng = np.random.default_rng(seed)
        thetas = rng.uniform(low, high, n)
        return TrainingRuns(simulate(thetas, rng), thetas[:, None], ["theta"])

    return TrainingSource(draw, {"simulator": name}, draw(2, 0).outputs.shape[1:])


def ticks_source():
    return source_of(ticks, 0.05, 0.6, "ticks")


def trained(name, source, models_dir=None, **options):
    spec = {"name": name, **QUICK, **options}
    return resolve_extractor(spec, shape=source.shape, training=source, models_dir=models_dir)


def smallest_p_value(extractor, simulate, first, second, n=200):
    """scipy's KS test on each feature, with Bonferroni's correction."""
    rng = np.random.default_rng(1)
    x, y = (extractor(simulate(np.full(n, theta), rng)) for theta in (first, second))
    return stats.ks_2samp(x, y, method="asymp").pvalue.min() * x.shape[1]
