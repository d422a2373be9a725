import numpy as np
import pytest

RULES = [
    "sks:exact",
    "sks:permutation",
    "sks:two_sample",
    "sks:one_sample",
    "ssmd:permutation",
    "ssmd:normal",
    "esmd:permutation",
    "esmd:chi_square",
]


@pytest.fixture(params=RULES)
def rule(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)
