import jax
import numpy as np
import pytest

import sovjax as sj
from tests.helpers import approx, central_differences

DATE, TENORS = "2024-03-05", ["6m", "1y", "2y", "3y"]
CONTRACTS = sj.StandardCDS(DATE, [sj.standard_maturity(DATE, tenor) for tenor in TENORS])
DISTRESSED = np.array([1214, 1769, 2471, 2816]) / 1e4


def bootstrap(spreads, recovery=0.6, tenors=TENORS):
    return sj.HazardCurve.bootstrap(DATE, tenors, spreads, 0.01, recovery)


def test_a_distressed_curve_is_repriced_with_hazards_above_one():
    curve, status = bootstrap(DISTRESSED)
    assert not status.any() and curve.hazards.forwards[-1] > 1
    assert CONTRACTS.par_spread(curve, 0.01) == approx(DISTRESSED, abs=1e-12)
    assert bootstrap(DISTRESSED, 0.2).value.survival(2.0) > 1.5 * curve.survival(2.0)


def test_tenors_may_come_in_any_order():
    order = [1, 2, 3, 0]
    shuffled = bootstrap(DISTRESSED[order], tenors=[TENORS[n] for n in order]).value
    assert shuffled.hazards.forwards == approx(bootstrap(DISTRESSED).value.hazards.forwards)


def test_a_negative_hazard_names_its_tenor():
    with pytest.warns(sj.ConvergenceWarning, match="The 2y CDS"):
        _, status = bootstrap(np.array([0.1, 0.1, 0.02, 0.06]))
    assert status.tolist() == [0, 0, sj.Status.NEGATIVE_HAZARD, 0]


def test_gradients_pass_through_the_bootstrap():
    def function(spreads):
        return bootstrap(spreads).value.survival(2.5)

    expected = central_differences(function, DISTRESSED)
    np.testing.assert_allclose(jax.jit(jax.grad(function))(DISTRESSED), expected, rtol=1e-5)
