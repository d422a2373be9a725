"""A series with gaps: a river's daily flow, from a gauge that was sometimes out of order.

python river_gauge.py
"""

import numpy as np
from scipy import signal

import featcal

DAYS = 365


def simulator(params, n, rng):  # all the glue: rain fills a reservoir, which drains each day
    rain = (rng.random((n, DAYS)) < params["wet_days"]) * rng.exponential(params["rain"], (n, DAYS))
    flow = 0.5 + signal.lfilter([params["drain"]], [1, params["drain"] - 1], rain)
    return flow * rng.lognormal(0, 0.03, flow.shape)


TRUTH = {"wet_days": 0.2, "rain": 8.0, "drain": 0.25}
SPACE = {"wet_days": (0.02, 0.6), "rain": (1, 50, "log"), "drain": (0.03, 0.7)}


def main(budget=12_000, **options):
    rng = np.random.default_rng(1)
    observed = simulator(TRUTH, 1, rng)[0]
    observed[120:150] = observed[rng.random(DAYS) < 0.05] = np.nan
    return featcal.infer(simulator, observed, SPACE, budget, truth=TRUTH, **options)


if __name__ == "__main__":
    print(main(output_dir="river").summary())
