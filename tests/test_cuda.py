"""With no GPU to run on, show that everything lowers for one."""

import jax
import numpy as np
import pytest

import sovjax as sj
from benchmarks.pricers import PRICERS
from sovjax.bayes.problem import pose
from tests import problems
from tests.programs import assert_lowers_for_cuda

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


@pytest.mark.parametrize("name", PRICERS)
@pytest.mark.thorough
def test_each_pricer_lowers_with_its_gradient(name):
    assert_lowers_for_cuda(jax.value_and_grad(lambda x: PRICERS[name].price(x).sum()), 1.0)


@pytest.mark.parametrize("case", problems.CASES)
@pytest.mark.thorough
def test_each_calibration_lowers(case):
    assert_lowers_for_cuda(sj.calibrate, problems.posed(case)[0])


# The other models sample the very likelihood whose gradient is inside their calibration.
@pytest.mark.parametrize("case", ["fx-barrier", "two-factor", "strategic-default"])
@pytest.mark.thorough
def test_each_likelihood_with_persistent_errors_lowers_with_its_gradient(case):
    def targets(model, panel, **options):
        return pose(model, panel, {}, False, False, options).targets

    target = problems.run(targets, case).popitem()[1]
    total = jax.value_and_grad(lambda values, data: target.likelihood(values, data)[0].sum())
    assert_lowers_for_cuda(total, np.ones(len(target.parameters)), target.data)


def test_a_host_callback_would_be_caught():
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        assert_lowers_for_cuda(lambda x: jax.pure_callback(np.sin, x, x), np.ones(2))
