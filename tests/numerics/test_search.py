import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import rosen_hess

from sovjax.numerics import search
from sovjax.numerics.bfgs import Box
from sovjax.numerics.platform import compiling_for

LOWER, UPPER = np.full(4, -3.0), np.full(4, 3.0)


def maximise(terms, start, lower, upper, **options):
    def objective(x, _):
        return terms(x).sum(), terms(x)

    @jax.jit
    def run(starts):
        return search.maximise(objective, None, starts, Box(lower[None], upper[None]), **options)

    return jax.tree.map(lambda field: np.asarray(field)[0], run(np.atleast_2d(start)[None]))


def valley(x):
    return -100 * (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def bowl(centre):
    return lambda x: -50 * (x - centre.astype(float)) ** 2


def test_follows_a_curved_valley():
    maximum = maximise(valley, np.array([0.2, 1.5, -0.5, 2.0]), LOWER, UPPER)
    assert maximum.converged
    np.testing.assert_allclose(maximum.point, 1, atol=2e-3)
    np.testing.assert_allclose(
        maximum.information, 100 * rosen_hess(maximum.point), rtol=1e-3, atol=1
    )
    np.testing.assert_allclose(maximum.scores, jax.jacfwd(valley)(maximum.point), atol=1)


def test_a_maximum_outside_the_box_lands_exactly_on_the_bound():
    maximum = maximise(bowl(np.array([5, -4, 1, 0])), np.zeros(4), LOWER, UPPER)
    assert maximum.converged
    assert maximum.point[:2].tolist() == [3, -3]
    np.testing.assert_allclose(maximum.point[2:], [1, 0], atol=1e-3)


def test_leaves_a_bound_that_it_starts_on_and_holds_a_fixed_coordinate():
    lower, upper = np.array([-3, -3, -3, 2.0]), np.array([3, 3, 3, 2.0])
    maximum = maximise(bowl(np.ones(4)), np.array([3, -3, 9, 0.0]), lower, upper)
    np.testing.assert_allclose(maximum.point, [1, 1, 1, 2], atol=1e-3)


def test_backs_away_from_nan():
    def cliff(x):
        return bowl(np.ones(4))(x) + 0 * jnp.sqrt(1.05 - x.max())

    maximum = maximise(cliff, np.full(4, 0.7), LOWER, UPPER)
    np.testing.assert_allclose(maximum.point, 1, atol=1e-3)


def test_a_maximum_near_a_bound_stays_off_it_if_the_bound_is_far_worse():
    maximum = maximise(lambda x: 5e-4 * jnp.log(x) - x, np.full(4, 0.1), 0 * UPPER, UPPER)
    assert maximum.converged
    np.testing.assert_allclose(maximum.point, 5e-4, rtol=1e-3)


def test_says_when_it_has_not_converged():
    assert not maximise(lambda x: np.nan * x, np.zeros(4), LOWER, UPPER).converged
    wrong_gradient = maximise(
        lambda x: x - jax.lax.stop_gradient(x + x**2), np.zeros(4), LOWER, UPPER
    )
    assert not wrong_gradient.converged


def two_humps(x):
    return -20 * (x**2 - 1) ** 2 + x


def test_keeps_the_highest_start_and_skips_one_of_nan():
    starts = np.array([-1.2, np.nan, 0.8])[:, None] * np.ones(4)
    maximum = maximise(two_humps, starts, LOWER, UPPER)
    np.testing.assert_allclose(maximum.point, np.roots([-80, 0, 80, 1]).max(), atol=1e-8)
    np.testing.assert_allclose(maximum.ends.points[0], np.roots([-80, 0, 80, 1]).min(), atol=1e-3)
    assert maximum.ends.converged.tolist() == [True, False, True]


@pytest.mark.parametrize(("second", "tried", "side"), [(-0.9, 2, -1), (0.9, 3, 1)])
def test_further_starts_are_tried_only_if_the_first_disagree(second, tried, side):
    starts = np.array([-1.2, second, 1.1])[:, None] * np.ones(4)
    maximum = maximise(two_humps, starts, LOWER, UPPER, first_starts=2)
    assert np.isfinite(maximum.ends.points[:, 0]).sum() == tried
    np.testing.assert_allclose(maximum.point, side, atol=0.01)


def test_steps_off_a_saddle():
    maximum = maximise(lambda x: -20 * (x**2 - 1) ** 2, np.array([1, 1, 1, 0.0]), LOWER, UPPER)
    assert maximum.converged
    np.testing.assert_allclose(np.abs(maximum.point), 1, atol=1e-6)


def test_a_search_that_converged_beats_one_that_is_slightly_higher():
    values = np.array([90, 100.1, 100, np.nan, 100.00001])
    assert search.best_start(values, np.array([True, False, True, False, True])) == 2


@pytest.mark.parametrize("memory", [1e9, 2e3])
def test_an_accelerators_batches_make_the_same_evaluations_as_a_cpu(memory):
    """The lanes differ in difficulty. The small memory takes a few evaluations at a time."""
    rng = np.random.default_rng(0)
    steepness = np.geomspace(0.1, 100, 5)
    starts = rng.uniform(0, 2, (5, 3, 4))
    box = Box(np.tile(LOWER, (5, 1)), np.tile(UPPER, (5, 1)))

    def run():
        points = set()

        def objective(x, steepness):
            jax.debug.callback(lambda *given: points.add(np.hstack(given).tobytes()), x, steepness)
            terms = -steepness * (x[1:] - x[:-1] ** 2) ** 2 - (1 - x[:-1]) ** 2
            return terms.sum(), terms

        maximum = jax.jit(lambda starts: search.maximise(objective, steepness, starts, box))(starts)
        jax.effects_barrier()
        return maximum, len(points)

    in_sequence, evaluations = run()
    with compiling_for("gpu", memory):
        batched, batched_evaluations = run()
    assert batched.converged.all()
    np.testing.assert_allclose(batched.point, 1, atol=1e-6)
    np.testing.assert_allclose(batched.information, in_sequence.information, rtol=1e-4, atol=1e-4)
    assert batched_evaluations == pytest.approx(evaluations, rel=0.02)
