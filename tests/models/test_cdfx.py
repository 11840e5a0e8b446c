"""CDFX's values, against references that share no code with it."""

import json
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import solve_ivp

import sovjax as sj
from sovjax.market.cds import quarterly_cds_spread
from tests.helpers import approx, paper_arguments, paper_model, random_arguments

# Computed independently, by ODE and quadrature, at Carr & Wu's Tables 4 and 7.
REFERENCE = json.loads(Path(__file__).with_name("cdfx_reference.json").read_text())


@pytest.mark.parametrize(
    "case", REFERENCE, ids=lambda case: f"{case['model']}-{case['parameters_from']}"
)
def test_reference_values(case):
    model = getattr(sj, case["model"])(**case["arguments"])
    for row in case["implied_vol"]:
        assert abs(model.implied_vol(row["log_moneyness"], row["t"]) - row["value"]) < 1e-7
    for row in case["survival"]:
        assert abs(model.survival(row["t"]) - row["value"]) < 1e-10
    for row in case["cds_spread"]:
        assert abs(sj.cds_spread(model, row["t"], row["rate"]) - row["continuous"]) < 1e-7
        assert abs(quarterly_cds_spread(model, row["t"], row["rate"]) - row["quarterly_sum"]) < 1e-7


def transform_by_ode(p, u, t):
    """From the generator of (log price, v, z), with no closed form."""
    mean_jump = np.exp(p["jump_variance"] / 2 - p["jump_mean"]) - 1
    jump = np.exp(-1j * u * p["jump_mean"] - p["jump_variance"] * u**2 / 2) - 1 - 1j * u * mean_jump

    def slope(_, y):
        _, on_v, on_z = y
        drift_v = 1j * u * p["rho"] * p["sigma_v"] - p["kappa_v"]
        return [
            p["theta_v"] * on_v + p["theta_z"] * on_z,
            p["beta"] * jump
            - (1j * u + u**2) / 2
            + drift_v * on_v
            + (p["sigma_v"] * on_v) ** 2 / 2,
            jump - p["kappa_z"] * on_z + (p["sigma_z"] * on_z) ** 2 / 2,
        ]

    end = solve_ivp(slope, (0, t), [0j] * 3, method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return np.exp(end @ [1, p["v"], p["z"]])


def test_the_characteristic_function_matches_its_ode():
    rng = np.random.default_rng(1)
    for _ in range(60):
        p, t = random_arguments(rng), 10 ** rng.uniform(-2, 1)
        u = rng.uniform(-8, 8) / np.sqrt(t) - 1j * rng.choice([0, 0.5, 1])
        assert abs(sj.CDFX(**p).characteristic_function(u, t) - transform_by_ode(p, u, t)) < 1e-10


def test_prices_and_survival_match_a_simulation():
    p, rng, paths, steps = paper_arguments(), np.random.default_rng(0), 200_000, 100
    v, z = np.full(paths, p["v"]), np.full(paths, p["z"])
    log_price, hazard, dt = np.zeros(paths), np.zeros(paths), 1 / steps
    for _ in range(steps):
        independent, on_v, on_z = np.sqrt(dt) * rng.standard_normal((3, paths))
        now_v, now_z = np.maximum(v, 0), np.maximum(z, 0)
        shock = p["rho"] * on_v + np.sqrt(1 - p["rho"] ** 2) * independent
        log_price += np.sqrt(now_v) * shock - now_v * dt / 2
        hazard += (p["beta"] * now_v + now_z) * dt
        v += (p["theta_v"] - p["kappa_v"] * now_v) * dt + p["sigma_v"] * np.sqrt(now_v) * on_v
        z += (p["theta_z"] - p["kappa_z"] * now_z) * dt + p["sigma_z"] * np.sqrt(now_z) * on_z
    jumps = rng.poisson(hazard)
    log_price -= rng.normal(jumps * p["jump_mean"], np.sqrt(jumps * p["jump_variance"]))
    log_price -= np.expm1(p["jump_variance"] / 2 - p["jump_mean"]) * hazard
    # A dollar call struck at exp(k) pays this many dollars.
    draws = [np.maximum(1 - np.exp(k + log_price), 0) for k in (-0.2, 0, 0.3)] + [np.exp(-hazard)]
    ours = np.r_[paper_model().option_price([-0.2, 0, 0.3], 1.0), paper_model().survival(1.0)]
    assert np.all(np.abs(np.mean(draws, axis=1) - ours) < 4 * np.std(draws, axis=1) / paths**0.5)


def quantlib_dollar_call(p, k, days):
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    market = flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0))
    variance = p["v"], p["kappa_v"], p["theta_v"] / p["kappa_v"], p["sigma_v"], p["rho"]
    if p["z"]:
        jumps = p["z"], -p["jump_mean"], p["jump_variance"] ** 0.5
        model = ql.BatesModel(ql.BatesProcess(*market, *variance, *jumps))
        engine = ql.BatesEngine(model, 1e-13, 10**6)
    else:
        model = ql.HestonModel(ql.HestonProcess(*market, *variance))
        engine = ql.AnalyticHestonEngine(model, 1e-13, 10**6)
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, np.exp(-k))
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
    option.setPricingEngine(engine)
    return np.exp(k) * option.NPV()


@pytest.mark.parametrize("limit", [{"z": 0.0}, {}], ids=["heston", "bates"])
@pytest.mark.parametrize("days", [1, 7, 91, 365, 3650])
def test_agrees_with_quantlib(limit, days):
    rng, t = np.random.default_rng(days), days / 365
    for _ in range(12):
        p = random_arguments(rng) | dict.fromkeys(["beta", "kappa_z", "theta_z", "sigma_z"], 0.0)
        model = sj.CDFX(**p | limit)
        k = float(rng.uniform(-1.5, 1.5) * model.implied_vol(0.0, t) * np.sqrt(t))
        theirs = sj.black_implied_vol(k, t, quantlib_dollar_call(p | limit, k, days)).value
        assert abs(model.implied_vol(k, t) - theirs) < 1e-7


def heston_call(forward, strike, t, v, long_run, kappa, sigma, rho):
    model = sj.CDFX(v, 0, kappa, kappa * long_run, sigma, 0, 0, 0, 0, rho, 0, 0)
    return strike * model.option_price(-np.log(strike / forward), t, is_call=False)


def test_heston_cases_that_break_other_pricers():
    assert abs(heston_call(100, 200, 10, 0.16, 0.16, 1, 2, -0.8) - 4.95212) < 1e-5
    calls = heston_call(100 * np.exp(-0.01), np.array([80.0, 100, 120]), 1, 0.04, 0.25, 4, 1, -0.5)
    expected = [26.7747587440, 16.0701549170, 9.0249134835]
    np.testing.assert_allclose(np.exp(-0.01) * calls, expected, atol=1e-9, rtol=0)
    assert 0 <= heston_call(100, 200, 1 / 365, 0.007, 0.007, 0.8, 0.1, -0.2) < 1e-7


def test_with_nothing_random_but_the_price_it_is_blacks_model():
    model = sj.CDFX(0.04, 0, 0, 0, 0, 0, 0, 0, 0, -0.5, 0, 0)
    np.testing.assert_allclose(model.implied_vol([-0.3, 0, 0.3], 2.0), 0.2, atol=1e-10)


def test_loadings_are_the_slopes_of_the_spread():
    model, t = paper_model(), np.array([0.0, 1.0, 10.0])
    constant, (on_v, on_z) = model.spread_loadings(t)
    assert [constant[0], on_v[0], on_z[0]] == approx([0, model.beta, 1], abs=1e-10)
    survival = paper_model(v=0.1, z=0.02).survival(t)
    np.testing.assert_allclose(np.exp(-t * (constant + 0.1 * on_v + 0.02 * on_z)), survival)
    assert model.spread(0.0) == approx(model.intensity())


def test_risk_premia_and_long_run_intensities():
    model = paper_model("Mexico")
    gamma_v, gamma_z = model.market_prices_of_risk(4.9818, 0.5613)
    assert (gamma_v, gamma_z) == approx((-0.6954 / 0.1099, -0.5583 / 0.0804))
    # With no volatility, a very long spread is the long-run intensity.
    calm = paper_model("Mexico", sigma_v=0, sigma_z=0)
    assert model.long_run_intensity() == approx(calm.spread(1e9), rel=1e-6)
    physical = paper_model("Mexico", sigma_v=0, sigma_z=0, kappa_v=4.9818, kappa_z=0.5613)
    assert model.long_run_intensity(4.9818, 0.5613) == approx(physical.spread(1e9))
    assert paper_model(kappa_z=-0.1).long_run_intensity() == np.inf
