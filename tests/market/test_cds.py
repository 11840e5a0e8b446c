from itertools import pairwise

import jax
import numpy as np
import pytest
from scipy.integrate import quad

import sovjax as sj
from tests.helpers import approx, central_differences, paper_model, random_arguments


def flat_hazard(hazard, recovery=0.4):
    return paper_model(z=hazard, beta=0, kappa_z=0, theta_z=0, sigma_z=0, recovery=recovery)


@pytest.mark.parametrize("hazard", [1e-5, 0.02, 3.0])
def test_a_flat_hazard_gives_the_credit_triangle(hazard):
    t = np.array([0.0, 1 / 365, 1.0, 30.0])
    np.testing.assert_allclose(sj.cds_spread(flat_hazard(hazard), t, 0.05), 0.6 * hazard, rtol=1e-9)
    annuity = sj.cds_legs(flat_hazard(hazard), t, 0.05).annuity
    np.testing.assert_allclose(
        annuity, -np.expm1(-(hazard + 0.05) * t) / (hazard + 0.05), rtol=1e-9
    )


@pytest.mark.parametrize("seed", range(3))
def test_legs_on_a_kinked_curve_match_adaptive_quadrature(seed):
    model = sj.CDFX(**random_arguments(np.random.default_rng(seed)))
    curve = sj.Curve.from_zero_rates([0.3, 2, 5], [0.01, 0.05, 0.03])

    def integral(weight):
        pieces = pairwise([0, 0.3, 2, 7])
        return sum(quad(lambda t: discount(curve, t) * weight(model, t), *p)[0] for p in pieces)

    expected = 0.6 * integral(density), integral(sj.CDFX.survival)
    np.testing.assert_allclose(sj.cds_legs(model, 7.0, curve), expected, rtol=1e-9)


discount = jax.jit(sj.Curve.discount)
density = jax.jit(jax.grad(sj.CDFX.default_probability, argnums=1))


def test_the_same_spread_with_more_recovery_means_less_survival():
    low, high = flat_hazard(0.03 / 0.8, recovery=0.2), flat_hazard(0.03 / 0.4, recovery=0.6)
    assert sj.cds_spread(low, 5.0, 0.03) == approx(sj.cds_spread(high, 5.0, 0.03))
    assert high.survival(5.0) < low.survival(5.0)


def test_models_tenors_and_curves_broadcast():
    z, rates = np.array([0.01, 0.1, 0.3]), np.array([[0.01, 0.02], [0.03, 0.03], [0.06, 0.04]])
    batch = sj.cds_spread(paper_model(z=z), [[1.0], [5.0]], sj.Curve.from_zero_rates([1, 3], rates))
    alone = sj.cds_spread(paper_model(z=0.3), 5.0, sj.Curve.from_zero_rates([1, 3], rates[2]))
    assert batch.shape == (2, 3)
    assert batch[1, 2] == approx(alone, rel=1e-13)


def test_gradients_in_tenor_recovery_and_rates():
    @jax.jit
    def spread(x):
        curve = sj.Curve.from_zero_rates([1.0, 3.0], x[2:])
        return sj.cds_spread(paper_model(recovery=x[1]), x[0], curve)

    point = np.array([5.0, 0.4, 0.02, 0.04])
    expected = central_differences(spread, point, step=1e-4)
    np.testing.assert_allclose(jax.grad(spread)(point), expected, rtol=1e-6)
