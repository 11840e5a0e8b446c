from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad, solve_bvp
from scipy.optimize import minimize_scalar

import sovjax as sj
from tests.helpers import approx, central_differences

BASE = (100.0, 80.0, 0.0005, 0.3, 0.06, 0.04, 0.5, 0.7)


def base(**changes):
    return replace(sj.StrategicDefault(*BASE), **changes)


def argmax(function, low, high):
    minimum = minimize_scalar(lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-9})
    return minimum.x


@pytest.mark.parametrize(
    ("growth", "shares", "levels", "smooth_boundary"),
    [
        (0.0005, [0.944384, 0.065943, 0.069827, 0.051080], [141.1274, 46.0991], 147.564),
        (0.05, [0.863787, 0.035092, 0.040625, 0.026085], [733.5474, 49.5629], 82.080),
    ],
)
def test_reference_values(growth, shares, levels, smooth_boundary):
    model = base(growth=growth).long_run()
    haircut, spread = model.haircut(), model.perpetual_spread()
    repudiating = model.without_renegotiation().long_run().perpetual_spread()
    assert [haircut, spread, spread / haircut, repudiating] == approx(shares, abs=5e-7)
    assert [model.debt_service, model.boundary()] == approx(levels, abs=5e-5)
    assert replace(model, smooth_pasting=True).boundary() == approx(smooth_boundary, abs=5e-4)


def papers_values(model, boundary):
    """Debt and economy by equations 7, 10 and 22, at any boundary."""
    x, c, mu, sigma, r, sanction, alpha, eta = map(float, jax.tree.leaves(model))
    beta = min(np.roots([sigma**2 / 2, mu - sigma**2 / 2, -r]))
    loss, price = boundary / (r - mu) - boundary / (r - mu + sanction), (x / boundary) ** beta
    debt = c / r * (1 - (1 - loss * r * eta * (1 - eta) / c / (1 - alpha)) * price)
    return debt, x / (r - mu) - (1 - eta) * loss * price + alpha * debt


@pytest.mark.parametrize("smooth", [False, True])
def test_the_closed_forms_against_direct_optimisation(smooth):
    model = base(growth=0.03, smooth_pasting=smooth)
    boundary = float(model.boundary())
    values = model.debt_value(), model.economy_value()
    assert values == approx(papers_values(model, boundary), rel=1e-12)
    service = argmax(
        lambda c: float(replace(model, debt_service=c).economy_value()), 1, 80 * 100 / boundary
    )
    assert model.optimal_debt_service() == approx(service, rel=1e-6)

    def nash_product(haircut):
        repaid = 80 * (1 - haircut) / 0.06
        return max(0.7 * boundary * (1 / 0.03 - 1 / 0.07) - 0.5 * repaid, 0) ** 0.7 * repaid**0.3

    assert model.haircut() == approx(argmax(nash_product, 0.7, 1), rel=1e-6)


def test_smooth_pasting_maximises_net_value_and_equation_11_flattens_it():
    best = argmax(lambda boundary: np.diff(papers_values(base(), boundary))[0], 1, 100)
    assert base(smooth_pasting=True).boundary() == approx(best, rel=1e-6)
    gradient = jax.grad(sj.StrategicDefault.net_value)(base(revenue=base().boundary() + 1e-9))
    assert gradient.revenue == approx(0, abs=1e-7)


def test_debt_solves_its_differential_equation_and_agrees_with_the_default_curve():
    model, riskless = base(), 80 / 0.06
    recovered, start = float(model.recovery), np.log(model.boundary())

    def derivatives(_, y):
        return [y[1], (0.06 * (y[0] - 1) - (0.0005 - 0.045) * y[1]) / 0.045]

    logs = start + np.linspace(0, 30, 300)
    solved = solve_bvp(
        derivatives, lambda a, b: [a[0] - recovered, b[0] - 1], logs, np.ones((2, 300)), tol=1e-8
    )
    assert model.debt_value() == approx(riskless * solved.sol(np.log(100))[0], rel=1e-7)
    coupons = quad(lambda t: np.exp(-(0.06 + model.spread(t)) * t), 0, 500, limit=200)[0]
    assert model.debt_value() == approx(80 * coupons, rel=1e-7)


def test_distance_to_default():
    expected = (np.log(100 / base().boundary()) + (0.0005 - 0.045) * 4) / 0.6
    assert base().distance_to_default(4.0) == approx(expected)


@jax.jit
def outputs(model):
    spreads = model.perpetual_spread(), model.long_run().perpetual_spread(), model.spread(5.0)
    others = model.net_value(), model.distance_to_default(), sj.cds_spread(model, 5.0, 0.06)
    return jnp.stack([*spreads, *others])


def test_gradients_and_comparative_statics():
    expected = central_differences(lambda x: outputs(sj.StrategicDefault(*x)), BASE, step=1e-5)
    jacobian = np.transpose(jax.tree.leaves(jax.jacrev(outputs)(base())))
    np.testing.assert_allclose(jacobian, expected, rtol=1e-6, atol=1e-8)
    for long_run in (False, True):
        derivatives = base(vol=np.array([0.3, 0.2])).comparative_statics(long_run=long_run)
        first_lane = np.array(jax.tree.leaves(derivatives))[:, 0]
        np.testing.assert_allclose(first_lane, expected[int(long_run)], rtol=1e-6, atol=1e-9)


def test_bounds_and_the_optimum_over_wide_ranges():
    low, high = [1, 0.1, -0.1, 0.05, 0.04, 0, 0, 0], [9, 9, 0.039, 0.9, 0.1, 0.2, 0.99, 1]
    model = sj.StrategicDefault(*np.random.default_rng(0).uniform(low, high, (2000, 8)).T)
    assert np.all((model.haircut() >= 0.5) & (model.haircut() <= 1))
    assert np.all(model.survival(5.0) >= model.survival(6.0) - 1e-15)
    best = model.long_run()
    for factor in (0.97, 1.03):
        other = replace(best, debt_service=factor * best.debt_service)
        below = other.boundary() <= other.revenue
        assert np.all((other.economy_value() <= best.economy_value() * (1 + 1e-12))[below])


def test_under_the_boundary_the_debt_is_worth_its_recovery():
    model = base(revenue=10.0)
    assert model.survival([0.0, 5.0]).tolist() == [0, 0]
    assert model.debt_value() == approx(80 / 0.06 * model.recovery)
    assert model.perpetual_spread() == approx(0.06 * model.haircut() / model.recovery)
    gradient = jax.grad(lambda m: m.spread(5.0) + m.perpetual_spread() + m.net_value())(model)
    assert np.isfinite(jax.tree.leaves(gradient)).all()


def test_no_debt_and_no_benefit():
    assert [base(debt_service=0.0).survival(9.0), base(debt_service=0.0).spread(9.0)] == [1, 0]
    assert base(debt_benefit=0.0).long_run().perpetual_spread() == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"growth": 0.06}, "growth is at or above the rate"),
        ({"growth": 0.09}, "growth is at or above the rate"),
        ({"debt_benefit": 1.0}, "debt_benefit is 1 or more"),
        ({"debt_benefit": 1.5}, "debt_benefit is 1 or more"),
    ],
)
def test_an_unbounded_economy_is_refused_or_under_jit_never_defaults(changes, message):
    with pytest.raises(sj.InputError, match=message):
        base(**changes)
    traced = jax.jit(lambda changes: base(**changes))(changes)
    assert [traced.perpetual_spread(), traced.survival(5.0)] == [0, 1]


def test_smooth_pasting_needs_a_cost_of_default():
    with pytest.raises(sj.InputError, match="default costs nothing"):
        base(sanction=0.0, smooth_pasting=True)
