from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import sovjax as sj
from tests.helpers import approx, central_differences

# Computed independently, by ODE and PDE, at Hui, Lo & Chau's Table 3 and zero drift.
REFERENCE = {
    name: column.to_numpy(float)
    for name, column in pd.read_csv(Path(__file__).with_name("two_factor_reference.csv")).items()
}
TABLE_3 = 0.0176, 0.0072, -0.0686
METHODS = ["images", "exact", "maturity"]


def reference_model(**changes):
    fields = {name: REFERENCE[name] for name in ("fx", "barrier", "vol", "correlation")}
    rates = sj.DoubleSquareRoot(REFERENCE["rate"], *TABLE_3)
    return sj.TwoFactorBarrier(**fields | {"drift": np.zeros(6), "rates": rates} | changes)


@pytest.mark.parametrize(
    ("method", "tolerance"), [("images", 1e-9), ("maturity", 1e-9), ("exact", 3e-4)]
)
def test_reference_values_in_both_precisions(method, tolerance):
    ours = reference_model(method=method).survival(REFERENCE["t"])
    np.testing.assert_allclose(ours, REFERENCE[f"survival_{method}"], atol=tolerance, rtol=0)
    with jax.enable_x64(False):
        single = reference_model(method=method).survival(REFERENCE["t"])
    np.testing.assert_allclose(single, ours, atol=2e-5, rtol=0)


def test_a_given_chi():
    images = REFERENCE["survival_images"]
    np.testing.assert_allclose(
        reference_model(chi=REFERENCE["chi"]).survival(REFERENCE["t"]), images
    )
    assert np.all(reference_model(chi=REFERENCE["chi"] + 0.2).survival(REFERENCE["t"]) > images)


@pytest.mark.parametrize(
    "parameters", [TABLE_3, (0.05, 0.02, 0.2), (0.02, 0.0, 0.0), (0.0, 0.0, -0.03)]
)
def test_the_bond_solves_its_ode(parameters):
    kappa, variance, risk_price = parameters

    def slope(_, y):
        _, c, b = y
        return [
            -kappa * c / 2 + variance * (b + c * c / 2) / 4,
            -kappa * b - risk_price * c + variance * b * c / 2,
            -1 - 2 * risk_price * b + variance * b * b / 2,
        ]

    t = np.array([0, 0.25, 10, 30])
    exponents = solve_ivp(slope, (0, 30), [0, 0, 0], t_eval=t, rtol=1e-12, atol=1e-14).y
    model = sj.DoubleSquareRoot(0.04, *parameters)
    np.testing.assert_allclose(model.discount(t), np.exp([1, 0.2, 0.04] @ exponents), rtol=1e-9)
    np.testing.assert_allclose(np.exp(-t * np.asarray(model.zero_rate(t))), model.discount(t))


@pytest.mark.parametrize("method", ["images", "exact"])
def test_without_correlation_it_is_the_one_factor_model(method):
    # The third is a peg with inflation, the fourth all but at its barrier, and the last past it.
    fx, t = np.array([2, 2, 1, 2.9999, 2.5, 3.1]), np.array([0, 10, 5.5, 5, 30, 1])
    fields = {"fx": fx, "barrier": np.full(6, 3.0), "drift": np.array([0, 0.05, 0.2, 0, -0.1, 0])}
    fields |= {"vol": np.array([0.2, 0.1, 0.005, 0.2, 0.1, 0.2])}
    model = reference_model(**fields, correlation=np.zeros(6), hazard=0.02, method=method)
    np.testing.assert_allclose(
        model.survival(t), sj.FXBarrier(**fields, hazard=0.02).survival(t), atol=1e-7
    )


def test_exact_matches_a_simulation_where_the_images_formula_does_not():
    rng, paths, steps, dt = np.random.default_rng(0), 100_000, 100, 0.15
    kappa, variance, risk_price, rho, drift, vol = 0.02, 0.015, -0.03, -0.8, 0.03, 0.12
    q, gap = np.full(paths, 0.2), np.full(paths, np.log(2))
    alive, interest = np.ones(paths), np.zeros(paths)
    for _ in range(steps):
        shock, independent = np.sqrt(dt) * rng.standard_normal((2, paths))
        later = q - (kappa / 2 + risk_price * q) * dt + np.sqrt(variance) / 2 * shock
        left = (
            gap
            - (drift - vol**2 / 2) * dt
            - vol * (rho * shock + np.sqrt(1 - rho**2) * independent)
        )
        # A Brownian bridge gives the chance of no touch between the steps.
        alive *= -np.expm1(-2 * np.maximum(gap, 0) * np.maximum(left, 0) / vol**2 / dt)
        interest, q, gap = interest + (q**2 + later**2) * dt / 2, later, left
    weights = np.exp(-interest) / np.exp(-interest).mean()
    expected = np.mean(weights * alive)
    error = np.std(weights * (alive - expected)) / np.sqrt(paths)
    rates = sj.DoubleSquareRoot(0.04, kappa, variance, risk_price)
    images, exact = (
        sj.TwoFactorBarrier(1, 2, drift, vol, rho, rates, method=m).survival(15)
        for m in METHODS[:2]
    )
    assert abs(exact - expected) < 3 * error < abs(images - expected) / 3


@pytest.mark.parametrize("method", METHODS)
def test_gradients(method):
    @jax.jit
    @jax.value_and_grad
    def both(x):
        return sj.TwoFactorBarrier(*x[:5], sj.DoubleSquareRoot(*x[5:9]), *x[9:11], method).spread(
            x[11]
        )

    usual = np.array([2.2, 3.64, 0.01, 0.15, -0.3, 0.03, *TABLE_3, 0.25, 0.01, 12])
    peg = np.array([1, 2, 0.2, 0.005, -0.3, 0.03, *TABLE_3, 0.25, 0, 3.45])
    for point in (usual, peg):
        expected = central_differences(lambda x: both(x)[0], point)
        np.testing.assert_allclose(both(point)[1], expected, rtol=1e-4, atol=1e-7, equal_nan=False)


def test_the_exact_method_on_a_long_batch():
    fx = np.linspace(1.5, 3.5, 25)[:, None] + np.zeros(6)
    fx[7] = REFERENCE["fx"]
    batch = reference_model(fx=fx, method="exact").survival(REFERENCE["t"])
    assert batch[7] == approx(reference_model(method="exact").survival(REFERENCE["t"]), abs=1e-10)
    assert np.all(np.diff(np.delete(batch, 7, axis=0), axis=0) <= 0)


def test_default_at_maturity_prices_no_cds_or_coupon_bond():
    model, flows = (
        reference_model(method="maturity"),
        sj.Bond(0.05, "2030-01-01").cash_flows("2025-01-01"),
    )
    for price in (
        lambda: sj.cds_spread(model, 5.0, 0.03),
        lambda: sj.bond_price(model, flows, 0.03),
    ):
        with pytest.raises(sj.InputError, match="defaults only at maturity"):
            price()
    with pytest.raises(sj.InputError, match="Choose from: images, exact, maturity"):
        reference_model(method="pde")
