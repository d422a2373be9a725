"""An image: how rough a surface is, and over what distance its heights are alike.

python rough_surface.py
"""

import numpy as np
from scipy import ndimage

import featcal


def simulator(params, n, rng):  # all the glue: n images of 24 x 24 pixels
    grain = rng.standard_normal((n, 24, 24))
    smooth = ndimage.gaussian_filter(grain, params["length"], mode="wrap", axes=(1, 2))
    return params["height"] * params["length"] * smooth + 0.05 * rng.standard_normal(grain.shape)


TRUTH = {"height": 2.0, "length": 1.5}
SPACE = {"height": (0.2, 10, "log"), "length": (0.5, 4)}


def main(budget=6000, **options):
    observed = simulator(TRUTH, 1, np.random.default_rng(1))[0]
    return featcal.infer(
        simulator, observed, SPACE, budget, structure="image", truth=TRUTH, **options
    )


if __name__ == "__main__":
    print(main(output_dir="surface").summary())
