"""A lane that fails, and is masked out by its status, leaves the others' gradient as it was."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sovjax as sj
from sovjax.models.domains import replaced
from tests.helpers import paper_model

FLOWS = sj.Bond(0.06, "2030-03-15").cash_flows("2026-01-10")
CDS = sj.StandardCDS("2026-01-10", "2030-12-20")
BARRIER = sj.FXBarrier(2.0, 3.5, 0.02, 0.2, hazard=0.005)
RESERVES = sj.ReserveOption(60.0, 100.0, 0.4, 0.01, 0.05, 0.25)
PAPERS = paper_model("Mexico")
ADJUSTED = sj.FXConvention(delta="spot_pa", strangle="broker")


def smile(convention):
    def solve(atm, skew, butterfly, t, rate):
        smile = sj.smile_from_quotes(atm, skew, butterfly, t, convention=convention, rate=rate)
        return smile.log_moneyness + smile.price, smile.status

    return solve, (0.15, 0.02, 0.005, 0.5, 0.04)


def bootstrap(spread, rate, recovery):
    spreads = spread[..., None] * np.array([0.8, 1.0])
    curve, status = sj.HazardCurve.bootstrap("2026-01-10", ["1y", "5y"], spreads, rate, recovery)
    return curve.hazards.forwards, status


def currency(v, beta):
    return replaced(PAPERS, v=v, beta=beta)


def reserves(debt, vol):
    return replaced(RESERVES, debt=debt, domestic_vol=vol)


# Each solver, and sound values of its inputs.
SOLVERS = {
    "black_implied_vol": (sj.black_implied_vol, (0.1, 0.5, 0.02)),
    "bond_yield": (lambda price, extra: FLOWS.bond_yield(price + extra), (0.9, 0.01)),
    "z_spread": (FLOWS.z_spread, (0.9, 0.04)),
    "upfront": (CDS.upfront, (0.03, 0.01, 0.04, 0.25)),
    "quoted_spread": (CDS.quoted_spread, (0.05, 0.01, 0.04, 0.25)),
    "bootstrap": (bootstrap, (0.02, 0.04, 0.25)),
    "log_moneyness": (ADJUSTED.log_moneyness, (0.25, 0.5, 0.15, 0.04)),
    "smile_from_quotes": smile(sj.FXConvention(delta="spot")),
    "smile_from_quotes, by a broker": smile(ADJUSTED),
    "implied_drift": (
        lambda spread, t, fx, vol, recovery: replaced(
            BARRIER, fx=fx, vol=vol, recovery=recovery
        ).implied_drift(spread, t),
        (0.03, 5.0, 2.0, 0.2, 0.4),
    ),
    "reserves_for": (
        lambda x, t, *fields: reserves(*fields).reserves_for(x, t),
        (0.02, 8.0, 100.0, 0.25),
    ),
    "break_even_reserves": (
        lambda x, t, *fields: reserves(*fields).break_even_reserves(x, t),
        (0.02, 8.0, 100.0, 0.25),
    ),
    "solve_option_price": (
        lambda k, t, *fields: currency(*fields).solve_option_price(k, t),
        (0.05, 0.5, 0.01, 1.0),
    ),
    "solve_implied_vol": (
        lambda k, t, *fields: currency(*fields).solve_implied_vol(k, t),
        (0.05, 0.5, 0.01, 1.0),
    ),
    "implied_devaluation": (
        lambda spread, t, rate, *fields: currency(*fields).implied_devaluation(spread, t, rate),
        (0.01, 5.0, 0.08, 0.01, 1.0),
    ),
}
ONE_RATE = {"upfront": 2, "quoted_spread": 2, "bootstrap": 1}  # which no lane has its own of
BAD = np.array([np.nan, np.inf, -np.inf, 0.0, -0.5, 1e-9, 1.0, 40.0, 1e4])
QUICK = ("black_implied_vol", "z_spread", "upfront", "smile_from_quotes", "implied_drift")


def test_every_public_solver_is_listed():
    members = [(name, getattr(sj, name)) for name in sj.__all__]
    members += [
        pair for _, owner in members if inspect.isclass(owner) for pair in inspect.getmembers(owner)
    ]
    solvers = {
        name
        for name, member in members
        if name[0] != "_" and getattr(member, "__annotations__", {}).get("return") is sj.Solution
    }
    assert len(solvers) > 10 and solvers <= set(SOLVERS)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x not in QUICK)) for x in SOLVERS]
)
def test_a_failed_lane_leaves_the_gradient_of_the_rest(name):
    solver, sound = SOLVERS[name]
    by_lane = [n for n in range(len(sound)) if n != ONE_RATE.get(name)]
    # The first lane is sound. Each of the others has one bad input, and shares the rest.
    spoilt = np.zeros((len(sound), 1 + len(by_lane) * len(BAD)), bool)
    spoilt[np.repeat(by_lane, len(BAD)), 1 + np.arange(len(by_lane) * len(BAD))] = True
    bad = np.append(0, np.tile(BAD, len(by_lane)))

    @jax.jit
    def gradients(spoilt):
        def first_lane(shared):
            inputs = [
                jnp.where(spoilt[n], bad, x) if n in by_lane else x for n, x in enumerate(shared)
            ]
            value, status = solver(*inputs)
            return jnp.where(status == sj.Status.OK, value, 0)[0].sum(), status

        return jax.grad(first_lane, has_aux=True)(jnp.array(sound))

    expected, status = gradients(np.zeros_like(spoilt))
    assert np.all(status == sj.Status.OK) and np.abs(expected).max() > 0
    failures = []
    for lane in range(1, len(bad)):
        gradient, status = gradients(spoilt & (np.arange(len(bad)) == lane))
        if not np.allclose(gradient, expected, rtol=1e-6):
            failures.append((int(spoilt[:, lane].argmax()), float(bad[lane])))
        if np.isnan(bad[lane]):
            assert np.any(status[lane] != sj.Status.OK), spoilt[:, lane].argmax()
    assert not failures, str(failures)
