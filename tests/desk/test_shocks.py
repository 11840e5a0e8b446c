"""A shock moves what it names, in any model."""

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from tests import simulated
from tests.helpers import approx

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
BOOK = pd.DataFrame(
    {
        "kind": ["cds", "bond"],
        "maturity": ["5y", "20y"],
        "notional": 1e6,
        "coupon_bp": [100, None],
        "coupon_pct": [None, 5],
    }
)


def spreads():
    rows = simulated.market().tail(120)
    five = 60 * rows["fx"] + np.random.default_rng(0).normal(size=120)
    return rows.assign(cds_5y_bp=five, cds_1y_bp=five / 2)


@pytest.mark.parametrize(
    ("model", "panel"),
    [
        pytest.param("strategic-default", simulated.equity_panel, marks=pytest.mark.thorough),
        pytest.param("two-factor", spreads, marks=pytest.mark.slow),
        pytest.param("fx-barrier", spreads, marks=pytest.mark.slow),
    ],
)
def test_a_spread_shock_moves_the_fair_five_year_quote_by_its_size(model, panel):
    fit = sj.fit(model, panel())
    for shock in (50e-4, -1e-4):
        cds, bond, _ = fit.price(BOOK, shocks={"spread": shock}, marked=False).itertuples()
        assert cds.shocked_quote - cds.quote == approx(1e4 * shock, rel=1e-6)
        assert bond.change * shock < 0
        if model == "two-factor":
            assert -bond.change / bond.value / shock < 20  # its duration is less


def test_protection_on_a_model_in_default_is_paid_at_once():
    contract = sj.StandardCDS("2020-03-23", "2025-06-20")
    model = sj.FXBarrier(fx=np.array([5.0, 6.0]), barrier=5.0, drift=0.0, vol=0.2, recovery=0.25)
    assert contract.value(model, 0.01, 0.02) == approx([0.75] * 2, abs=1e-3)
    assert (contract.par_spread(model, 0.02) > 10).all()
