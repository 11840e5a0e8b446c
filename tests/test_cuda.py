"""With no GPU to run on, show that everything lowers for one."""

import jax
import numpy as np
import pytest

import sovjax as sj
from benchmarks.pricers import PRICERS
from sovjax.bayes.geometry import Geometry
from sovjax.bayes.nuts import Block, CountryState, draw_blocks
from sovjax.numerics.arrays import stack
from tests import problems
from tests.helpers import small_panel
from tests.programs import assert_lowers_for_cuda

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


@pytest.mark.parametrize("name", PRICERS)
@pytest.mark.thorough
def test_each_pricer_lowers_with_its_gradient(name):
    assert_lowers_for_cuda(jax.value_and_grad(lambda x: PRICERS[name].price(x).sum()), 1.0)


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=[pytest.mark.slow] * ("tendency" in x)) for x in problems.CASES]
)
@pytest.mark.thorough
def test_each_calibration_lowers(case):
    assert_lowers_for_cuda(sj.calibrate, problems.problem_and_lanes(case)[0])


@pytest.mark.parametrize("case", ["fx-barrier", "two-factor", "strategic-default"])
@pytest.mark.slow
def test_each_likelihood_with_persistent_errors_lowers_with_its_gradient(case):
    problem = problems.run(sj.calibration_problem, case, persistent_errors=True)[0][-1]
    total = jax.value_and_grad(lambda parameters: problem.log_likelihood(parameters).sum())
    assert "error_tails" in problem.start
    assert_lowers_for_cuda(total, problem.start)


@pytest.mark.slow
@pytest.mark.parametrize("persistent", [False, True])
def test_cdfx_chains_and_countries_lower_as_one_program(persistent):
    panel = small_panel("Mexico", "Brazil")
    model = sj.numpyro_model("cdfx", panel, pooled=True, persistent_errors=persistent)._model
    size = len(model._members[0]._priors)
    states = CountryState(*map(np.ones, [(2, size), 2, (2, size), 2]))
    geometry = Geometry(*np.ones((3, 2, size)), np.ones((2, size, size)))
    block = Block(model, np.zeros(4), states, geometry, count=10, target_accept=0.8, seed=0)
    assert_lowers_for_cuda(draw_blocks, stack([block] * 4))


def test_a_host_callback_would_be_caught():
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        assert_lowers_for_cuda(lambda x: jax.pure_callback(np.sin, x, x), np.ones(2))
