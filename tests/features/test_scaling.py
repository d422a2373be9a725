import numpy as np

from featcal.features.scaling import fit_scaling


def test_planes_are_the_signed_logarithm_its_size_and_whether_it_moved():
    rng = np.random.default_rng(0)
    runs = 7 + rng.standard_cauchy((50, 1, 200)) * (rng.random((50, 1, 200)) < 0.5)
    scaling = fit_scaling(runs, logarithmic=True)
    assert scaling.centre.tolist() == [[7.0]]
    scaled = (runs[:, 0] - 7) / scaling.unit[0, 0]
    signed, size, moved = np.moveaxis(scaling.apply(runs), 2, 0)
    # Interpolating log2 between powers of two is off by at most 0.0861.
    expected = np.sign(scaled) * np.log2(1 + abs(scaled))
    np.testing.assert_allclose(signed / scaling.gain[0], expected, atol=0.087)
    assert np.array_equal(size, abs(signed))
    assert moved[abs(scaled) > 1e-3].all()
    assert not moved[scaled == 0].any()


def test_only_a_wandering_channel_is_also_seen_as_changes():
    noise = np.random.default_rng(0).normal(size=(50, 200))
    scaling = fit_scaling(np.stack([noise, noise.cumsum(axis=1)], axis=1), logarithmic=True)
    assert scaling.channel.tolist() == [0, 1, 1]
    assert scaling.differenced.tolist() == [False, False, True]


def test_the_papers_input_is_standardised():
    runs = np.random.default_rng(0).normal(3, 2, (50, 1, 200))
    planes = fit_scaling(runs, logarithmic=False).apply(runs)
    np.testing.assert_allclose(planes[..., 0], (runs[:, 0] - runs.mean()) / runs.std(), atol=1e-4)
