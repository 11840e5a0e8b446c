import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sovjax.numerics.riccati import solve_riccati
from tests.helpers import central_differences

solve = jax.jit(solve_riccati)


def by_ode(source, decay, variance, t):
    def slope(_, y):
        return [source - decay * y[0] - variance * y[0] ** 2 / 2, y[0]]

    return solve_ivp(slope, (0, t), [0j, 0j], method="DOP853", rtol=1e-12, atol=1e-16).y[:, -1]


def test_matches_the_ode_for_complex_inputs():
    rng = np.random.default_rng(0)
    for _ in range(200):
        source = 10 ** rng.uniform(-4, 3) * np.exp(1j * rng.uniform(-1.5, 1.5))
        decay = rng.uniform(-1, 5) * 10 ** rng.uniform(-3, 0) + 0j
        variance, t = 10 ** rng.uniform(-8, 0.5), 10 ** rng.uniform(-2.5, 1)
        arguments = source, decay, variance, t
        np.testing.assert_allclose(solve(*arguments), by_ode(*arguments), rtol=1e-9)


@pytest.mark.parametrize("decay", [0.0, 1e-9, -0.7, 2.0])
@pytest.mark.parametrize("variance", [0.0, 1e-12, 0.3])
def test_limits_and_their_gradients(decay, variance):
    point = np.array([0.8, decay, variance, 3.0])
    np.testing.assert_allclose(real_parts(point), by_ode(*point).real, rtol=1e-10)
    expected = central_differences(lambda x: by_ode(*x).real, point, step=1e-4)
    np.testing.assert_allclose(jacobian(point), expected, rtol=1e-5, atol=1e-7)


def test_no_time_gives_zero():
    point = np.array([0.8, 2.0, 0.3, 0.0])
    np.testing.assert_array_equal(real_parts(point), 0)
    np.testing.assert_allclose(jacobian(point), [[0, 0, 0, 0.8], [0, 0, 0, 0]])


@jax.jit
def real_parts(point):
    return jnp.stack(solve_riccati(*point)).real


jacobian = jax.jit(jax.jacrev(real_parts))
