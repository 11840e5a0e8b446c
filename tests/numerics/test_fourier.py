import numpy as np
import pytest

import sovjax as sj
from sovjax.numerics.trig import cos_sin
from tests.helpers import random_arguments


def test_the_polynomials_are_exact_to_rounding():
    angles = np.linspace(-2, 2, 2001)
    np.testing.assert_allclose(cos_sin(angles), [np.cos(angles), np.sin(angles)], 0, 6e-16)


@pytest.mark.parametrize("seed", range(10))
def test_the_adaptive_rule_meets_its_tolerance_on_any_model(seed):
    rng = np.random.default_rng(seed)
    model, t = sj.CDFX(**random_arguments(rng)), np.array([[0.02], [0.5], [3], [10]])
    k = 2 * np.sqrt(float(model.v) * t) * rng.normal(size=(4, 22))
    s = np.arange(0.001, 12, 0.002)[:, None, None]
    u, weights = np.sinh(s), 0.002 * np.cosh(s) / np.pi
    transform = np.exp(1j * u * k) * np.asarray(model.characteristic_function(u - 0.5j, t))
    dense = 1 - np.exp(k / 2) * np.sum(weights * transform.real / (u * u + 0.25), axis=0)
    assert np.abs((model.option_price(k, t) - dense) / np.sqrt(t)).max() < 1e-8
