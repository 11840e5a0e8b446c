import itertools

import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from sovjax.models.copula import joint_default, loss_distribution
from tests.helpers import approx

CHANCES = np.array([0.05, 0.2, 0.35])
CORRELATIONS = np.array([0.9, 0.6, -0.3])
LOSSES = np.array([7e6, -2e6, 3e6])


def test_the_limits_are_independence_and_the_safest_name():
    assert joint_default(CHANCES, np.zeros(3)) == approx(CHANCES.prod(), rel=1e-9)
    assert joint_default(CHANCES, np.ones(3)) == approx(CHANCES.min(), rel=1e-9)
    assert joint_default(CHANCES, np.array([1.0, 1.0, -1.0])) == approx(0, abs=1e-12)


@pytest.mark.parametrize("correlation", [0.3, 0.9, 0.9999])
def test_a_pair_has_the_bivariate_normal_probability(correlation):
    covariance = [[1, correlation**2], [correlation**2, 1]]
    expected = multivariate_normal(cov=covariance).cdf(norm.ppf([0.19, 0.2]))
    pair = np.array([0.19, 0.2]), np.full(2, correlation)
    assert joint_default(*pair) == approx(expected, rel=1e-6)


def test_joint_defaults_and_losses_match_a_simulation():
    normals = np.random.default_rng(0).normal(size=(400_000, 4))
    latent = CORRELATIONS * normals[:, :1] + np.sqrt(1 - CORRELATIONS**2) * normals[:, 1:]
    defaults = latent < norm.ppf(CHANCES)
    # These limits are four standard errors.
    assert joint_default(CHANCES, CORRELATIONS) == approx(defaults.all(axis=1).mean(), abs=5e-4)
    losses, chances = map(np.asarray, loss_distribution(CHANCES, CORRELATIONS, LOSSES))
    simulated, counts = np.unique(defaults @ LOSSES, return_counts=True)
    assert losses[chances > 0] == approx(simulated)
    assert chances[chances > 0] == approx(counts / len(defaults), abs=3.2e-3)
    assert losses @ chances == approx(LOSSES @ CHANCES, rel=1e-8)


def test_the_losses_of_independent_names_and_of_names_that_move_as_one():
    losses, chances = map(np.asarray, loss_distribution(CHANCES, np.zeros(3), LOSSES))
    outcomes = sorted(itertools.product([0, 1], repeat=3), key=LOSSES.dot)
    assert chances[chances > 0] == approx(np.where(outcomes, CHANCES, 1 - CHANCES).prod(axis=1))
    losses, chances = map(np.asarray, loss_distribution(CHANCES, np.ones(3), LOSSES))
    assert losses[chances > 1e-9] == approx([0, 1e6, 3e6, 8e6])
    assert chances[chances > 1e-9] == approx([0.65, 0.15, 0.15, 0.05])


def test_a_joint_default_rises_with_the_correlation_within_its_bounds():
    for chances in np.random.default_rng(1).uniform(0.001, 0.9, (20, 3)):
        joint = [joint_default(chances, np.full(3, x)) for x in np.linspace(0, 1, 6)]
        assert np.all(np.diff(joint) > -1e-9) and joint[-1] <= chances.min() + 1e-9


def test_the_gradient_matches_finite_differences():
    point = np.stack([CHANCES, CORRELATIONS])
    direction = np.random.default_rng(2).normal(size=point.shape)
    gradient = np.stack(jax.grad(joint_default, (0, 1))(*point))
    up, down = (joint_default(*(point + step * direction)) for step in (1e-6, -1e-6))
    assert np.sum(gradient * direction) == approx((up - down) / 2e-6, rel=1e-5)
