import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sovjax.calibration.cdfx.transition import moments
from sovjax.calibration.cdfx.variants import CENTRAL_TENDENCY
from sovjax.numerics.kalman import Gaussian
from sovjax.papers.printed.carr_wu import CENTRAL_TENDENCY as TABLE_7


@pytest.mark.parametrize("speeds", [(3.0, 0.5, 2.0), (1.0, 0.7, 0.7), (20.0, 12.0, 0.01)])
def test_the_three_factors_moments_solve_their_odes(speeds):
    values = TABLE_7["Brazil"] | dict(zip(CENTRAL_TENDENCY.physical, speeds, strict=True))
    state, years = np.array([0.03, 0.1, 0.02]), 1 / 12
    pull = np.diag(speeds) - np.diag([0, 1.0], 1)
    theta = np.array([values["theta_v"], 0, values["theta_m"]])
    sigma = np.array([values[f"sigma_{x}"] for x in "vzm"])

    def slope(_, y):
        mean, covariance = y[:3], y[3:].reshape(3, 3)
        growth = np.diag(sigma**2 * mean) - pull @ covariance - covariance @ pull.T
        return np.r_[theta - pull @ mean, growth.ravel()]

    end = solve_ivp(slope, (0, years), np.r_[state, np.zeros(9)], rtol=1e-11, atol=1e-16).y[:, -1]
    found = jax.jit(lambda p: moments(CENTRAL_TENDENCY, p, np.array([years]), euler=False))(values)
    mean, covariance = jax.tree.map(lambda x: x[0], found).of(Gaussian(state, np.zeros((3, 3))))
    np.testing.assert_allclose(mean, end[:3], rtol=1e-9)
    np.testing.assert_allclose(covariance.ravel(), end[3:], rtol=1e-6)
