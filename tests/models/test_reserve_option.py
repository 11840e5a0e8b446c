from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.stats import norm

import sovjax as sj
from tests.helpers import approx, central_differences

BRAZIL = (60.1, 144.1, 0.441, 0.00807, 0.0414, 0.2717)
LANES = 200


def random_fields(seed):
    """With vols down to zero, where the integrand has a kink."""
    rng = np.random.default_rng(seed)
    low, high = [0.2, 1, 0, 0, -0.1, 0, 0.1], [3, 1, 1, 0.015, 0.1, 0.5, 30]
    fields = rng.uniform(low, high, (LANES, 7)).T
    fields[4:6] *= rng.choice([0, 0.01, 0.1, 1, 1], (2, LANES))
    return fields


def test_reference_values():
    path = Path(__file__).with_name("reserves_reference.csv")
    *fields, t, value = np.loadtxt(path, delimiter=",", skiprows=1).T
    np.testing.assert_allclose(sj.ReserveOption(*fields).value(t), value, rtol=1e-9)


@pytest.mark.parametrize("floating", [0.0, 1.0])
def test_pure_debt_has_the_papers_closed_forms(floating):
    reserves, debt, _, sigma, first, second, t = random_fields(0)
    sigma = sigma * (1 - floating)
    psi = np.sqrt((first**2 + second**2) * t + first * sigma * t**2 + sigma**2 * t**3 / 3 + 1e-30)
    k = np.log(reserves / debt) / psi + psi / 2
    expected = reserves * norm.cdf(-k) + debt * norm.cdf(k - psi)
    model = sj.ReserveOption(reserves, debt, floating + 0 * t, random_fields(0)[3], first, second)
    np.testing.assert_allclose(model.value(t), expected, rtol=1e-8)
    np.testing.assert_allclose(model.spread(t), -np.log(expected) / t, atol=1e-8)


def test_mixed_debt_with_riskless_reserves_against_adaptive_quadrature():
    deviation = 0.012 * np.sqrt(20**3 / 3)

    def paid(z):
        return min(0.9, 0.4 + 0.6 * np.exp(deviation * z - deviation**2 / 2)) * norm.pdf(z)

    kink = np.log(0.5 / 0.6) / deviation + deviation / 2
    model = sj.ReserveOption(0.9, 1.0, 0.4, 0.012, 0.0, 0.0)
    assert model.value(20.0) == approx(quad(paid, -9, 9, points=[kink])[0], rel=1e-10)
    assert model.default_probability(20.0) == approx(norm.sf(kink), rel=1e-9)


def test_against_simulated_paths_of_rates_and_reserves():
    rng, t, steps, paths = np.random.default_rng(0), 20.0, 50, 100_000
    sigma, first, second = 0.015, 0.15, 0.1
    shocks = np.sqrt(t / steps) * rng.normal(size=(paths, steps))
    left = t * (1 - (np.arange(steps) + 0.5) / steps)
    account = np.exp(sigma**2 * t**3 / 6 + sigma * shocks @ left)
    noise = first * shocks.sum(axis=1) + second * np.sqrt(t) * rng.normal(size=paths)
    held, owed = 0.9 * np.exp(noise - (first**2 + second**2) * t / 2), 0.4 + 0.6 / account
    model = sj.ReserveOption(0.9, 1.0, 0.4, sigma, first, second)
    for ours, draws in [(model.value(t), np.minimum(held, owed)), (model.survival(t), held > owed)]:
        assert ours == approx(draws.mean(), abs=3 * draws.std() / np.sqrt(paths))
    simulated = model.simulate_value(t, jax.random.key(0), paths=paths)
    assert simulated.std_error == approx(np.minimum(held, owed).std() / np.sqrt(paths), rel=0.02)
    assert simulated.value == approx(model.value(t), abs=3 * float(simulated.std_error))


def test_bounds_and_monotonicity():
    *fields, t = random_fields(1)
    model = sj.ReserveOption(*fields)
    value = model.value(t)
    assert np.all((value > 0) & (value <= np.minimum(fields[0], fields[1]) + 1e-9))
    assert np.all((model.spread(t) >= 0) & (model.survival(t) >= 0) & (model.survival(t) <= 1))
    assert np.all(replace(model, reserves=1.1 * fields[0]).value(t) >= value - 1e-9)
    assert np.all(replace(model, domestic_vol=fields[5] + 0.05).value(t) <= value + 1e-9)


@jax.jit
def outputs(x):
    model, t = sj.ReserveOption(*x[:6]), x[6]
    prices = model.value(t), model.spread(t), model.survival(t)
    return jnp.stack([*prices, model.reserves_for(0.03, t).value, model.best_mix((2, t)).premium])


def test_gradients():
    point = np.array([*BRAZIL, 7.6])
    expected = central_differences(outputs, point, step=1e-5)
    np.testing.assert_allclose(jax.jacrev(outputs)(point), expected, rtol=1e-5, atol=1e-9)


def test_limits():
    model = sj.ReserveOption(np.array([0.0, 50, 200]), *BRAZIL[1:])
    assert model.value(0.0).tolist() == approx([0, 50, 144.1])
    assert [model.value(5.0)[0], model.survival(5.0)[0], model.spread(5.0)[0]] == [0, 0, np.inf]
    assert model.spread(0.0)[2] == 0
    gradient = jax.grad(sj.ReserveOption.value)(sj.ReserveOption(0.0, 1.0, 0.5, 0.0, 0.0, 0.0), 5.0)
    assert jax.tree.leaves(gradient) == approx([1, 0, 0, 0, 0, 0], rel=1e-9)


def test_it_cannot_price_a_cds_or_take_a_share_in_percent():
    with pytest.raises(sj.InputError, match="defaults only at maturity"):
        sj.cds_spread(sj.ReserveOption(*BRAZIL), 5.0, 0.03)
    with pytest.raises(sj.InputError, match="floating_share is 44"):
        sj.ReserveOption(60, 144, 44, *BRAZIL[3:])


def test_the_best_mix_against_direct_optimisation():
    # Reserves that fall as rates rise make some fixed debt a hedge.
    fields = np.array([BRAZIL, (0.9, 1, 0.5, 0.01, -0.06, 0.1), (2, 1, 0.5, 0.01, 0.02, 0.1)])
    mix = sj.ReserveOption(*fields.T).best_mix((3.0, 25.0), (0.1, 0.9))
    assert mix.term[::2].tolist() == [25, 3]
    assert mix.floating_share[0] == 0.9
    assert 0.11 < mix.floating_share[1] < 0.89

    def premium(x):
        return 100 * float(sj.ReserveOption(0.9, 1.0, x[1], *fields[1, 3:].tolist()).spread(x[0]))

    best = minimize(premium, [15, 0.5], method="Nelder-Mead", bounds=[(3, 25), (0.1, 0.9)])
    assert [field[1] for field in mix] == approx([*best.x, best.fun / 100], rel=2e-3)


def test_reserves_for_a_premium_and_at_break_even():
    model, targets = sj.ReserveOption(*BRAZIL), np.array([1e-4, 0.02, 0.3, 0])
    needed, status = model.reserves_for(targets, 7.6)
    assert status.tolist() == [sj.Status.OK] * 3 + [sj.Status.INVALID_INPUT]
    assert replace(model, reserves=needed[:3]).spread(7.6) == approx(targets[:3], rel=1e-9)
    held = np.linspace(100, 400, 3001)
    total_cost = 144.1 * replace(model, reserves=held).spread(7.6) + 0.02 * held
    best = model.break_even_reserves(0.02, 7.6).value
    assert best == approx(held[total_cost.argmin()], abs=0.05)


@pytest.mark.parametrize("reserves_move", [False, True])
def test_rate_hedges_against_a_shifted_curve(reserves_move):
    reserves, debt, share, sigma, first, second = BRAZIL
    payment = (1 - share) * debt * np.exp(0.063 * 7.6)

    def prices(x):
        total = share * debt + payment * np.exp(-x[0] * 7.6)
        held = reserves * np.exp(reserves_move * first / sigma * (x[0] - 0.063))
        model = sj.ReserveOption(held, total, share * debt / total, sigma, first, second)
        return [model.value(7.6), model.spread(7.6)]

    value_slope, premium_slope = central_differences(prices, [0.063], step=1e-4)[:, 0]
    ratio = -value_slope / 7.6 / prices([0.063])[0]
    hedge = sj.ReserveOption(*BRAZIL).rate_hedge(7.6, reserves_move=reserves_move)
    assert list(hedge) == approx([value_slope, premium_slope, ratio], rel=1e-6)
