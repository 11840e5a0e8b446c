"""Properties of the pricer: no arbitrage, limits, transformations and precision."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sovjax as sj
from tests.helpers import (
    approx,
    central_differences,
    paper_arguments,
    paper_model,
    random_arguments,
)

NAMES = list(paper_arguments())


@pytest.mark.parametrize("seed", range(12))
def test_no_arbitrage(seed):
    model = sj.CDFX(**random_arguments(np.random.default_rng(seed)))
    strikes, t = np.linspace(0.4, 2.5, 22), np.array([[0.02], [0.5], [3], [10]])
    calls, puts = (model.option_price(np.log(strikes), t, side) for side in (True, False))
    np.testing.assert_allclose(calls - puts, np.tile(1 - strikes, (4, 1)), atol=1e-14)
    assert np.all((calls >= np.maximum(1 - strikes, 0) - 1e-15) & (calls < 1))
    for order, axis, sign in [(1, 1, -1), (2, 1, 1), (1, 0, 1)]:
        assert np.all(sign * np.diff(calls, order, axis) > -1e-11)
    survival = model.survival(np.linspace(0, 30, 61))
    assert survival[0] == 1
    assert np.all(np.diff(survival) <= 0) and survival[-1] >= 0
    assert model.characteristic_function(-1j, 2.0) == approx(1)


FORMULAS = {
    "implied_vol": lambda model, k, t: model.implied_vol(k, t),
    "characteristic_function": lambda model, k, t: model.characteristic_function(1 + k, t).imag,
    "spread": lambda model, k, t: model.spread(t),
    "cds_spread": lambda model, k, t: sj.cds_spread(model, t, k),
}
ZEROS = [(), ("sigma_v",), ("kappa_v",), ("kappa_z", "sigma_z"), ("jump_variance",), NAMES[2:8]]


def vol_by_a_dense_rule(model, k, t):
    """The adaptive rule stops once the value is right, which is too soon for differences."""
    u = np.arange(0.05, 600, 0.1)
    transform = model.characteristic_function(u - 0.5j, t) * jnp.exp(1j * (u * k).astype(complex))
    price = 1 - jnp.exp(k / 2) * 0.1 / np.pi * jnp.sum(transform.real / (u * u + 0.25))
    return sj.black_implied_vol(k, t, price).value


@pytest.mark.parametrize("name", FORMULAS)
def test_gradients_match_differences_even_at_zero(name):
    def of_vector(formula):
        return lambda x: formula(sj.CDFX(*x[:-2]), *x[-2:])

    gradient = jax.jit(jax.grad(of_vector(FORMULAS[name])))
    value = jax.jit(of_vector(vol_by_a_dense_rule if name == "implied_vol" else FORMULAS[name]))

    for zeros, (k, t) in product(ZEROS, [(0.0, 0.1), (0.3, 2.0)]):
        point = np.array([*paper_arguments(**dict.fromkeys(zeros, 0.0)).values(), k, t])
        expected = central_differences(value, point, step=1e-4)
        np.testing.assert_allclose(gradient(point), expected, rtol=2e-6, atol=2e-8, equal_nan=False)


def test_second_derivatives():
    def price(v):
        return paper_model(v=v).option_price(0.1, 0.5)

    slope = jax.jit(jax.grad(price))
    expected = central_differences(lambda x: slope(x[0]), [0.03], step=1e-4)[0]
    assert jax.jit(jax.grad(slope))(0.03) == approx(expected, rel=1e-6)


def test_at_time_zero():
    model, k = paper_model(), np.array([-0.1, 0.0, 0.1])
    np.testing.assert_allclose(model.option_price(k, 0.0), np.maximum(1 - np.exp(k), 0))
    assert model.survival(0.0) == 1
    assert sj.cds_spread(model, 0.0, 0.03) == approx(0.6 * model.intensity())
    slope = jax.grad(lambda z: paper_model(z=z).option_price(-0.1, 0.0) + model.spread(0 * z))(0.1)
    assert slope == 0


def test_vmap_broadcasting_and_a_loop_agree():
    draws = [random_arguments(np.random.default_rng(seed)) for seed in range(5)]
    models, k = [sj.CDFX(**draw) for draw in draws], np.linspace(-0.1, 0.2, 5)
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *models)
    looped = [model.implied_vol(strike, 0.5) for model, strike in zip(models, k, strict=True)]
    mapped = jax.vmap(lambda model, strike: model.implied_vol(strike, 0.5))(stacked, k)
    np.testing.assert_allclose(mapped, looped, atol=1e-12)
    np.testing.assert_allclose(stacked.implied_vol(k, 0.5), looped, atol=1e-12)


def test_a_bad_lane_is_named_and_spoils_no_other():
    model, k = paper_model(z=0, beta=0, theta_z=0), np.array([0.01, np.nan, 3.0])
    solution = model.solve_implied_vol(k, 0.01)
    assert solution.status.tolist() == [
        sj.Status.OK,
        sj.Status.INVALID_INPUT,
        sj.Status.NO_TIME_VALUE,
    ]
    with pytest.warns(sj.ConvergenceWarning, match="1 of 3 values") as caught:
        vols = model.implied_vol(k, 0.01)
    assert caught[0].filename == __file__
    assert vols[0] == approx(model.implied_vol(0.01, 0.01), abs=1e-12)


@pytest.mark.parametrize("change", [{"v": -0.1}, {"rho": 1.5}, {"recovery": 40}, {"z": np.nan}])
def test_an_impossible_parameter_is_named(change):
    with pytest.raises(sj.InputError, match=f"CDFX: {next(iter(change))} is"):
        paper_model(**change)


@pytest.mark.parametrize("country", ["Mexico", "Brazil"])
@pytest.mark.slow
def test_float32_is_as_accurate_as_documented(country):
    t = np.array([[1 / 52], [1 / 12], [1], [10]])
    k = np.linspace(-1.3, 1.3, 9) * np.sqrt(t) * np.asarray(paper_model(country).implied_vol(0, t))
    exact = paper_model(country).implied_vol(k, t), sj.cds_spread(paper_model(country), t, 0.03)
    with jax.enable_x64(False):
        model = paper_model(country)
        vols, spreads = model.implied_vol(k, t), sj.cds_spread(model, t, 0.03)
    assert vols.dtype == spreads.dtype == np.float32
    np.testing.assert_allclose(vols, exact[0], atol=3e-5, rtol=0)
    np.testing.assert_allclose(spreads, exact[1], atol=1e-7, rtol=0)
