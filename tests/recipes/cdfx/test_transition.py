from functools import partial

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sovjax.numerics.parallel_scan import Gaussian
from sovjax.papers.carr_wu_tables import CENTRAL_TENDENCY as TABLE_7
from sovjax.recipes.cdfx.transition import transition_moments
from sovjax.recipes.cdfx.variants import CENTRAL_TENDENCY


@pytest.mark.parametrize("speeds", [(3.0, 0.5, 2.0), (1.0, 0.7, 0.7), (20.0, 12.0, 0.01)])
def test_the_three_factors_moments_solve_their_odes(speeds):
    values = TABLE_7["Brazil"] | dict(zip(CENTRAL_TENDENCY.physical, speeds, strict=True))
    state = np.array([0.03, 0.1, 0.02])
    years = 1 / 12
    kappa = np.diag(speeds) - np.diag([0, 1.0], 1)
    theta = np.array([values["theta_v"], 0, values["theta_m"]])
    sigma = np.array([values[f"sigma_{x}"] for x in "vzm"])

    def derivative(_, y):
        mean = y[:3]
        covariance = y[3:].reshape(3, 3)
        growth = np.diag(sigma**2 * mean) - kappa @ covariance - covariance @ kappa.T
        return np.r_[theta - kappa @ mean, growth.ravel()]

    start = np.r_[state, np.zeros(9)]
    end = solve_ivp(derivative, (0, years), start, rtol=1e-11, atol=1e-16).y[:, -1]
    moments = jax.jit(partial(transition_moments, CENTRAL_TENDENCY, euler=False))
    transition = jax.tree.map(lambda field: field[0], moments(values, np.array([years])))
    mean, covariance = transition.of(Gaussian(state, np.zeros((3, 3))))
    np.testing.assert_allclose(mean, end[:3], rtol=1e-9)
    np.testing.assert_allclose(covariance.ravel(), end[3:], rtol=1e-6)
