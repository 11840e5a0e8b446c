"""Every price has second derivatives, in both modes."""

import jax
import numpy as np
import pytest

from benchmarks.pricers import PRICERS
from tests.helpers import central_differences

QUICK = ("CDFX CDS", "FX-barrier drift")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in PRICERS]
)
def test_second_derivatives_match_differences_of_the_first(name):
    def price(x):
        return PRICERS[name].price(x[0]).sum()

    point = np.ones(1)
    expected = central_differences(jax.jit(jax.grad(price)), point, 1e-4)
    for outer, inner in [(jax.jacfwd, jax.jacfwd), (jax.jacrev, jax.grad)]:
        np.testing.assert_allclose(
            jax.jit(outer(inner(price)))(point), expected, rtol=1e-4, equal_nan=False
        )
