import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import invgauss

import sovjax as sj
from sovjax.papers.rocha_garcia import DEFAULT_PCT
from tests.helpers import approx, central_differences

# The distance to the barrier and the log drift, both over the vol, from a separate calibration.
SHAPES = [(3.74552, 0.12152), (2.73144, 0.01584), (2.77025, 0.10658), (2.56803, 0.24770)]
TABLE = dict(zip(SHAPES, DEFAULT_PCT.values(), strict=True))


@pytest.mark.parametrize(("distance", "trend"), TABLE)
def test_the_papers_table(distance, trend):
    model = sj.FXBarrier(1.0, np.exp(0.1 * distance), 0.1 * trend + 0.005, 0.1)
    ours = 100 * model.default_probability(np.arange(1, 11))
    np.testing.assert_allclose(ours, TABLE[distance, trend], atol=0.01, rtol=0)


@pytest.mark.parametrize(("vol", "drift"), [(0.2, 0.05), (0.05, 0.1), (0.005, 0.2)])
def test_the_default_time_is_inverse_gaussian(vol, drift):
    t, shape, mean = (
        np.linspace(0.5, 9, 171),
        (np.log(2) / vol) ** 2,
        np.log(2) / (drift - vol**2 / 2),
    )
    model, law = sj.FXBarrier(1.0, 2.0, drift, vol), invgauss(mean / shape, scale=shape)
    np.testing.assert_allclose(model.default_probability(t), law.cdf(t), rtol=1e-9, atol=1e-200)
    np.testing.assert_allclose(model.default_density(t), law.pdf(t), rtol=1e-9, atol=1e-200)


def test_the_density_integrates_to_the_probability_with_a_hazard():
    model = sj.FXBarrier(2.0, 3.0, -0.03, 0.15, hazard=0.04)
    assert quad(model.default_density, 0, 7)[0] == approx(model.default_probability(7.0), rel=1e-9)
    assert (model.survival(0.0), model.spread(0.0)) == (1, approx(0.6 * 0.04))


@pytest.mark.parametrize("fx", [3.0, 4.0])
def test_at_or_past_the_barrier(fx):
    model = sj.FXBarrier(fx, 3.0, 0.0, 0.15)
    assert model.survival([0.0, 5.0]).tolist() == [0, 0]
    assert model.spread(5.0) == approx(-np.log(0.4) / 5)
    assert np.isfinite(jax.tree.leaves(jax.grad(sj.FXBarrier.spread)(model, 5.0))).all()


@jax.jit
def outputs(x):
    model, t = sj.FXBarrier(*x[:6]), x[6]
    drift = model.implied_drift(0.05, t).value
    return jnp.stack([model.survival(t), model.spread(t), model.default_density(t), drift])


@pytest.mark.parametrize(
    "point",
    [
        [2, 3.5, 0.02, 0.2, 0.4, 0.01, 6],
        [1, 2, 0.2, 0.005, 0.4, 0, 3.45],
        [1, 9, 0.2, 0.005, 0.4, 0, 5],
    ],
    ids=["usual", "peg on arrival", "peg far away"],
)
def test_gradients_including_through_the_drift(point):
    expected = central_differences(outputs, point, step=1e-6)
    jacobian = jax.jacrev(outputs)(np.array(point, float))
    np.testing.assert_allclose(jacobian, expected, rtol=1e-5, atol=1e-7, equal_nan=False)


def test_the_implied_drift_reprices_any_reachable_spread():
    rng = np.random.default_rng(0)
    barrier, vol, t = np.exp(rng.uniform([-6, -5.3, -2], [1, 0, 3.4], (5000, 3))).T
    spread = -np.log1p(-0.6 * rng.uniform(1e-4, 0.9999, 5000)) / t
    drift, status = sj.FXBarrier(1.0, 1 + barrier, 0.0, vol).implied_drift(spread, t)
    assert np.all(status == sj.Status.OK)
    np.testing.assert_allclose(
        sj.FXBarrier(1.0, 1 + barrier, drift, vol).spread(t), spread, rtol=1e-9
    )


def test_each_unreachable_spread_has_its_own_status():
    model = sj.FXBarrier(np.array([2, 2, 2, 4, 2]), 3.0, 0.0, 0.15, hazard=0.02)
    solution = model.implied_drift(
        np.array([0.03, -np.log(0.4) / 5 + 1e-6, 0.01, 0.03, np.nan]), 5.0
    )
    names = [sj.Status(int(code)).name for code in solution.status]
    assert names == ["OK", "TOO_WIDE", "TOO_TIGHT", "PAST_BARRIER", "INVALID_INPUT"]
    assert np.isfinite(solution.value).tolist() == [True] + [False] * 4


def test_default_grows_with_time_fx_drift_and_hazard():
    rng = np.random.default_rng(1)
    x = rng.uniform([1, 2.1, -0.2, 0.01, 0, 0, 0], [2, 5, 0.2, 0.6, 0.9, 0.2, 30], (2000, 7)).T
    base = sj.FXBarrier(*x[:6]).default_probability(x[6])
    assert np.all((base >= 0) & (base <= 1))
    for bump in 0.05 * np.eye(7)[[0, 2, 5, 6], :, None]:
        assert np.all(
            sj.FXBarrier(*(x + bump)[:6]).default_probability((x + bump)[6]) >= base - 1e-15
        )
