"""Off the CPU, the steps that wait for each other grow no faster than the log of the dates."""

from math import log

import jax
import pytest
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

import sovjax as sj
from sovjax.numerics.platform import compiling_for
from tests import problems

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
LONGER = 4096


def sequential_steps(program):
    """Return the longest chain of operations. A loop of unknown length counts as one round."""
    depths = {}
    for equation in getattr(program, "jaxpr", program).eqns:
        inner = [x for x in jax.tree.leaves(equation.params) if isinstance(x, Jaxpr | ClosedJaxpr)]
        steps = max(map(sequential_steps, inner), default=1) * equation.params.get("length", 1)
        ready = (depths.get(x, 0) for x in equation.invars if not isinstance(x, Literal))
        depths |= dict.fromkeys(equation.outvars, max(ready, default=0) + steps)
    return max(depths.values(), default=0)


def growth_beyond_logarithmic(problem, platform):
    """Return the growth of a gradient's steps in a far longer history, over that of a logarithm."""
    lane = jax.device_get(problem)._lane(-1)
    dates = len(next(iter(lane.quotes.values())))

    def log_likelihood(values, lane):
        return lane._likelihood.log_likelihood(values, lane._prepared()).sum()

    def steps(factor):
        def lengthened(field):
            shape = [factor * size if size == dates else size for size in field.shape]
            return jax.ShapeDtypeStruct(shape, field.dtype)

        longer = jax.tree.map(lengthened, lane)
        with compiling_for(platform):
            gradient = jax.make_jaxpr(jax.grad(log_likelihood))(lane._starts[0], longer)
        return sequential_steps(gradient)

    return steps(LONGER) / steps(1) / (log(LONGER * dates) / log(dates))


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("cdfx", {}),
        ("cdfx", {"as_published": True}),
        pytest.param("cdfx-central-tendency", {"persistent_errors": True}, marks=pytest.mark.slow),
        ("two-factor", {}),
        ("two-factor", {"as_published": True}),
        ("strategic-default", {"persistent_errors": True}),
        ("reserves", {}),
    ],
)
def test_a_gradient_is_logarithmic_in_the_dates(case, options):
    problem = problems.run(sj.calibration_problem, case, **options)[0]
    assert growth_beyond_logarithmic(problem, "gpu") <= 1


def test_a_loop_over_the_dates_would_be_caught():
    assert growth_beyond_logarithmic(problems.problem_and_lanes("cdfx")[0], "cpu") > 100
