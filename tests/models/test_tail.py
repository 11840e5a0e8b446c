"""Default curves that level off after a horizon."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sovjax as sj
from sovjax.models.tail import with_extrapolated_tail
from tests.helpers import approx, central_differences, paper_model, random_arguments

STEEP = {"v": 0.01, "z": 0.002, "kappa_z": -0.55, "theta_z": 0.001, "sigma_z": 0.08}


def test_survival_matches_its_ode_and_then_a_constant_intensity():
    rng = np.random.default_rng(0)
    for _ in range(10):
        p, (horizon, step, t) = random_arguments(rng), rng.uniform([1, 0, 0.1], [6, 0.02, 12])

        def slope(_, y, p=p):
            return [p["theta_v"] * y[1] + p["theta_z"] * y[2]] + [
                source - p[f"kappa_{x}"] * b - (p[f"sigma_{x}"] * b) ** 2 / 2
                for x, source, b in zip("vz", (p["beta"], 1), y[1:], strict=True)
            ]

        end = solve_ivp(slope, (0, min(t, horizon)), [0.0] * 3, "DOP853", rtol=1e-12, atol=1e-14)
        hazard = end.y[:, -1] @ [1, p["v"], p["z"]]
        hazard += max(t - horizon, 0) * (hazard / horizon + step)
        assert sj.CDFX(**p, horizon=horizon, tail_step=step).survival(t) == approx(np.exp(-hazard))


@pytest.mark.slow
def test_simulated_defaults_follow_the_tail():
    model = paper_model(**STEEP, horizon=3.1, tail_step=0.01)
    paths = model.simulate(10.0, jax.random.key(0), paths=20_000, steps=100)
    share, expected = np.asarray(paths.defaulted[-1]).mean(), float(model.default_probability(10.0))
    assert abs(share - expected) < 4 * np.sqrt(expected * (1 - expected) / 20_000)
    assert replace(model, horizon=0.0).default_probability(10.0) > 1.5 * expected


def test_an_explosive_curve_is_kept_up_to_the_horizon_and_levels_off_after():
    raw = paper_model(**STEEP)
    model, years = with_extrapolated_tail(raw, 5.28), np.array([1.0, 5.0, 10.0, 30.0])
    before, after = (np.asarray(sj.cds_spread(version, years, 0.03)) for version in (raw, model))
    assert after[:2] == approx(before[:2], rel=1e-12) and before[2] > 1.8 * before[1]
    assert 1.1 < after[2] / after[1] < 1.6 and 1 < after[3] / after[2] < 1.25
    hazard = -np.diff(np.log(model.survival(np.array([20.0, 21.0])))).item()
    assert model.long_run_intensity() == approx(hazard) and np.isinf(raw.long_run_intensity())


def test_a_barriers_tail_has_its_density_and_gradients():
    def chance(x):
        model = sj.FXBarrier(1.0, x[0], 0.02, 0.15, hazard=0.01, horizon=x[1], tail_step=x[2])
        return model.default_probability(x[3])

    point = np.array([1.8, 4.0, 0.005, 9.0])
    gradient = jax.grad(chance)(point)
    assert gradient == approx(central_differences(chance, point), rel=1e-6)
    model = sj.FXBarrier(1.0, 1.8, 0.02, 0.15, hazard=0.01, horizon=4.0, tail_step=0.005)
    assert model.default_density(9.0) == approx(gradient[3])


def test_a_model_whose_older_fields_are_all_batched_can_still_be_mapped():
    model = sj.FXBarrier(*jnp.array([1.0, 1.8, 0.02, 0.15, 0.4, 0.0])[:, None] * jnp.ones(2))
    assert jax.vmap(lambda lane: lane.survival(5.0))(model) == approx(model.survival(5.0))
