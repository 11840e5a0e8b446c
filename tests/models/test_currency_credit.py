"""Central tendency, the local-currency measure, and simulated paths."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp, trapezoid

import sovjax as sj
from sovjax.papers.carr_wu_tables import CENTRAL_TENDENCY
from tests.helpers import approx, central_differences, paper_model, random_arguments

TABLE_7 = {"v": 0.027, "z": 0.1, "m": 0.03} | {
    name: value for name, value in CENTRAL_TENDENCY["Brazil"].items() if "physical" not in name
}
MODELS = [paper_model(), pytest.param(sj.CDFXCentralTendency(**TABLE_7), marks=pytest.mark.slow)]


def within_error(draws, expected):
    draws = np.asarray(draws, float)
    return abs(draws.mean() - float(expected)) < 4 * draws.std() / len(draws) ** 0.5


def with_tendency(arguments, **added):
    others = {name: value for name, value in arguments.items() if name != "theta_z"}
    return sj.CDFXCentralTendency(**others, **added)


def test_survival_with_a_central_tendency_matches_its_ode():
    rng = np.random.default_rng(0)
    for _ in range(20):
        added = rng.uniform([0, -0.3, 0, 0.05], [0.1, 3, 0.05, 0.5])
        added = dict(zip(("m", "kappa_m", "theta_m", "sigma_m"), added, strict=True))
        p, t = random_arguments(rng) | added, rng.uniform(0.1, 15)

        def slope(_, y, p=p):
            sources = {"v": p["beta"], "z": 1, "m": y[2]}
            return [p["theta_v"] * y[1] + p["theta_m"] * y[3]] + [
                source - p[f"kappa_{x}"] * b - (p[f"sigma_{x}"] * b) ** 2 / 2
                for (x, source), b in zip(sources.items(), y[1:], strict=True)
            ]

        end = solve_ivp(slope, (0, t), [0.0] * 4, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        expected = np.exp(-end @ [1, p["v"], p["z"], p["m"]])
        assert abs(with_tendency(p).survival(t) - expected) < 1e-8


def test_a_tendency_that_stands_still_is_cdfx():
    p = random_arguments(np.random.default_rng(1))
    still = with_tendency(p, m=p["theta_z"], kappa_m=0.0, theta_m=0.0, sigma_m=0.0)
    assert still.implied_vol(0.1, 2.0) == approx(sj.CDFX(**p).implied_vol(0.1, 2.0), abs=1e-9)


@pytest.mark.slow
def test_gradients_of_the_tendency_and_the_quanto_basis():
    @jax.jit
    def function(x):
        model = sj.CDFXCentralTendency(**dict(zip(TABLE_7, x, strict=True)))
        return model.quanto_basis(5.0, 0.03, 0.1)

    point = np.array(list(TABLE_7.values()))
    expected = central_differences(function, point, 1e-5)
    np.testing.assert_allclose(jax.jit(jax.grad(function))(point), expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("model", MODELS, ids=["cdfx", "tendency"])
@pytest.mark.slow
def test_dollar_paths_price_options_and_the_local_currency_cds(model):
    paths = jax.tree.map(np.asarray, model.simulate(2.0, jax.random.key(0), paths=60_000, steps=50))
    in_dollars, local = 1 / paths.fx_over_forward, model.in_local_currency()
    assert within_error(in_dollars[-1], 1)
    assert within_error(paths.defaulted[-1], model.default_probability(2.0))
    assert within_error(np.maximum(1 - 1.2 * in_dollars[-1], 0), model.option_price(np.log(1.2), 2))
    # Each unit of local currency is converted when it is paid, so no change of measure is used.
    assert within_error(in_dollars[-1] * ~paths.defaulted[-1], local.survival(2.0))
    discounted = in_dollars * np.exp(-0.1 * paths.times)[:, None]
    annuity = trapezoid(discounted * ~paths.defaulted, paths.times, axis=0)
    protection = 0.6 * np.sum(discounted[1:] * np.diff(paths.defaulted, axis=0), axis=0)
    assert within_error(protection - float(model.local_cds_spread(2.0, 0.1)) * annuity, 0)
    assert not within_error(protection - float(sj.cds_spread(model, 2.0, 0.1)) * annuity, 0)
    falls = 1 - in_dollars[1:] / in_dollars[:-1]
    on_default = falls[np.diff(paths.defaulted, axis=0)].mean()
    assert on_default == approx(model.devaluation_on_default(), abs=0.01)


@pytest.mark.slow
def test_local_and_physical_paths_follow_their_own_measures():
    model, key = paper_model(), jax.random.key(1)
    local = model.simulate(1.0, key, paths=40_000, steps=25, measure="local")
    assert within_error(local.fx_over_forward[-1], 1)
    assert within_error(local.survival[-1], model.in_local_currency().survival(1.0))
    real = model.simulate(1.0, key, measure="physical", kappa_physical=(2.0, 0.7))
    level = model.theta_z / 0.7
    assert within_error(real.factors[1][-1], level + (model.z - level) * np.exp(-0.7))
    again = model.simulate(1.0, key, measure="physical", kappa_physical=(2.0, 0.7))
    assert np.array_equal(again.fx_over_forward, real.fx_over_forward)
    with pytest.raises(sj.InputError, match="Give kappa_physical"):
        model.simulate(1.0, key, measure="physical")


def test_the_local_spread_gives_back_the_devaluation():
    model = paper_model(jump_mean=jnp.array([-0.1, 0.2, 1.5]))
    quoted = model.local_cds_spread(5.0, 0.1)
    devaluation, status = paper_model().implied_devaluation(quoted, 5.0, 0.1)
    assert not status.any() and devaluation == approx(model.devaluation_on_default(), abs=1e-9)
    unrelated = paper_model(jump_mean=0.0, jump_variance=0.0, rho=0.0)
    assert unrelated.quanto_basis(5.0, 0.03, 0.03) == approx(0, abs=1e-14)
