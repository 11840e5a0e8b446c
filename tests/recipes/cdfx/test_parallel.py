"""The filters as they run off the CPU, against their loops."""

from unittest import mock

import jax
import numpy as np
import pytest

import sovjax as sj
from sovjax.numerics import parallel_scan
from sovjax.numerics.platform import compiling_for
from sovjax.runner.rows import cached_jit
from tests.helpers import small_panel

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


def assert_agrees_with_the_loop(problem, points):
    """`points` are lanes x any number x parameters. The gradient is in the search's coordinates."""
    problem = jax.device_get(problem)
    lanes = [problem._lane(n) for n in range(len(problem))]
    designs = list(map(cached_jit(sj.Problem._prepared), lanes))

    @jax.jit
    @jax.value_and_grad
    def evaluate(values, design):
        return problem._likelihood.log_likelihood(values, design).sum()

    for lane, design, lane_points in zip(lanes, designs, np.asarray(points), strict=True):
        for values in lane_points:
            expected, expected_gradient = evaluate(values, design)
            with compiling_for("gpu"):
                value, gradient = evaluate(values, design)
            assert abs(value - expected) < 1e-8
            assert (
                np.abs((gradient - expected_gradient) * lane._bounds.jacobian(values)).max() < 1e-6
            )


@pytest.mark.parametrize(
    ("model", "options"),
    [
        pytest.param("cdfx", {}, marks=pytest.mark.thorough),
        pytest.param("cdfx", {"as_published": True}, marks=pytest.mark.slow),
        pytest.param("cdfx-central-tendency", {"persistent_errors": True}, marks=pytest.mark.slow),
    ],
)
def test_far_starts_with_gaps_and_padding(model, options):
    panel = small_panel("Mexico", "Brazil").iloc[25:].reset_index(drop=True)
    panel.loc[10:30, "cds_5y_bp"] = np.nan
    panel.loc[::3, "bf25_1m_pct"] = np.nan
    problem, _ = sj.calibration_problem(model, panel, starts=6, **options)
    assert_agrees_with_the_loop(problem, problem._starts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("smiles_monthly", {}),
        ("curves_monthly", {}),
        ("cds_curves_monthly", {"subset": "cds"}),
        ("brazil_options_daily", {}),
    ],
)
def test_each_real_panel_at_its_peak_and_at_far_starts(real_panels, name, options):
    problem, _ = sj.calibration_problem("cdfx", real_panels / f"{name}.csv", starts=6, **options)
    peaks = problem._stack_parameters(sj.calibrate(problem).parameters)
    assert_agrees_with_the_loop(problem, np.hstack([problem._starts, peaks[:, None]]))


@pytest.mark.slow
def test_a_filter_that_does_not_converge_says_so_in_the_status():
    problem, _ = sj.calibration_problem("cdfx", small_panel(), starts=1)
    # Another memory size, so that no program with the usual limit is taken from JAX's cache.
    with compiling_for("gpu", 1e9), mock.patch.object(parallel_scan, "MOST_ROUNDS", 1):
        calibration = sj.calibrate(problem)
    assert calibration.status == sj.Status.NOT_CONVERGED
    assert np.isnan(calibration.log_likelihood)
