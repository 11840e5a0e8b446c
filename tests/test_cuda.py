"""With no GPU to run on, show that everything lowers for one.

Each model's own tests do the same for its batched calibration.
"""

import jax
import numpy as np
import pytest

from benchmarks.pricers import PRICERS
from sovjax.bayes.problem import pose
from tests import helpers, simulated
from tests.programs import assert_lowers_for_cuda


@pytest.mark.parametrize("name", PRICERS)
def test_each_pricer_lowers_with_its_gradient(name):
    assert_lowers_for_cuda(jax.value_and_grad(lambda x: PRICERS[name].price(x).sum()), 1.0)


def barrier_panel():
    return simulated.market().assign(atm_3m_pct=15.0, cds_1y_bp=150.0, cds_5y_bp=250.0)


@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
@pytest.mark.parametrize(
    ("model", "panel", "options"),
    [
        ("cdfx", helpers.small_panel, {}),
        ("cdfx-central-tendency", helpers.small_panel, {}),
        ("fx-barrier", barrier_panel, {}),
        ("two-factor", barrier_panel, {"fixed": {"correlation": -0.3}}),
        ("reserves", simulated.reserves_panel, {}),
        ("strategic-default", simulated.equity_panel, {}),
    ],
)
def test_each_likelihood_lowers_with_its_gradient(model, panel, options):
    (target,) = pose(model, panel(), {}, False, False, options).targets.values()
    total = jax.value_and_grad(lambda values, data: target.likelihood(values, data)[0].sum())
    assert_lowers_for_cuda(total, np.ones(len(target.parameters)), target.data)


def test_a_host_callback_would_be_caught():
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        assert_lowers_for_cuda(lambda x: jax.pure_callback(np.sin, x, x), np.ones(2))
