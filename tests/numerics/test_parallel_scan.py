"""The recursion that is solved for all dates at once, against the loop."""

from contextlib import contextmanager
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sovjax.numerics import parallel_scan
from sovjax.numerics.parallel_scan import Gaussian, linear_recurrence, scan_states
from sovjax.numerics.platform import compiling_for


@contextmanager
def in_parallel(most_rounds=parallel_scan.MOST_ROUNDS):
    with compiling_for("gpu"), mock.patch.object(parallel_scan, "MOST_ROUNDS", most_rounds):
        yield


def filtered(parameters, dates=37):
    """Filter a simulated square-root factor, a third of whose quotes are missing."""
    rng = np.random.default_rng(0)
    quotes = np.exp(np.sin(np.arange(dates) / 9) + 0.2 * rng.normal(size=dates))
    precisions = 4.0 * (rng.random(dates) > 1 / 3)
    decay, variance = parameters

    def step(state, row):
        mean = 1 + decay * (state.mean - 1)
        covariance = decay**2 * state.covariance + variance * state.mean
        updated = 1 / (1 / covariance + row[1])
        mean = jax.nn.softplus(5 * (mean + updated[0] * row[1] * (row[0] - mean))) / 5
        return Gaussian(mean, updated), mean[0] ** 2 + jnp.log(updated[0, 0])

    initial = Gaussian(decay[None], jnp.eye(1))
    return scan_states(step, initial, (quotes, precisions), positive=True)


def run(function, parameters):
    return jax.jit(lambda parameters: function(parameters))(np.array(parameters))


@pytest.mark.parametrize("dates", [1, 2, 13, 16])
def test_a_linear_recurrence_matches_a_loop(dates):
    rng = np.random.default_rng(0)
    matrices, offsets = rng.normal(size=(3, 3, dates)) / 2, rng.normal(size=(3, dates))
    expected = [np.zeros(3)]
    for date in range(dates):
        expected.append(matrices[..., date] @ expected[-1] + offsets[:, date])
    solved = jax.jit(linear_recurrence)(matrices, offsets)
    np.testing.assert_allclose(solved.T, expected[1:], rtol=1e-12)


def test_the_results_and_two_derivatives_are_the_loops():
    def derivatives(parameters):
        def total(parameters):
            return filtered(parameters)[0].sum()

        return filtered(parameters), jax.grad(total)(parameters), jax.hessian(total)(parameters)

    looped = run(derivatives, [0.9, 0.05])
    with in_parallel():
        solved = run(derivatives, [0.9, 0.05])
    for ours, expected in zip(*map(jax.tree.leaves, (solved, looped)), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-10)


@pytest.mark.parametrize(("dates", "rounds", "converges"), [(20_000, 10, True), (37, 2, False)])
def test_a_long_history_takes_few_rounds_and_too_few_are_reported(dates, rounds, converges):
    with in_parallel(rounds):
        assert run(lambda x: filtered(x, dates), [0.99, 0.01])[1] == converges


def test_nan_comes_out_as_from_the_loop_and_at_once():
    with in_parallel(1):
        results, converged = run(filtered, [0.9, np.nan])
    assert converged and np.isnan(results).all()
